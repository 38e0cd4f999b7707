"""How much it takes to believe something. Each level goes by what a false belief would cost."""

#: Half the width of a 95% interval, in standard errors.
INTERVAL = 1.96
#: Standard errors for a single test, whose mistake costs a measurement. Chance gives this once in
#: 700 tries.
LIKELY = 3.0
#: For a test that a run makes by the thousand, and whose mistake would stay in the results.
CLEAR = 4.0
#: Where the errors are themselves only estimates, and a mistake would end the run or mislead it.
CERTAIN = 5.0
#: For an effect whose size is needed too. It is then known to an eighth.
MEASURABLE = 8.0
#: Periods in a row for which a sign of trouble must last. One may be a knock, and the next its
#: answer.
LASTING = 3
#: A change from period to period, in response scales, beyond which it is a motion of the rig's own,
#: however random it looks; and that which noise alone keeps up in a lightly damped rig.
RESTLESS, RINGING = 0.05, 0.03
