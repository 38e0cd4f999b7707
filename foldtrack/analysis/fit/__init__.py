"""From measured runs to a nonlinear modal model, as a campaign.

`runs` reads and checks them, `first_guess` finds the modes, `regression` fits those, and `model`
judges the result and writes it.
"""
