"""What is done with the rig. A run is a program of legs, on one armed rig.

leg        what a leg is
programs   which legs a campaign is made of
runner     carrying out each leg
requests   how all this talks to the actors
session    what the legs of one branch share: the rig, its source of orbits, and the journal

holding/   keeping the rig at a position, of which everything else is made
steps/     what comes before a point: probing, designing, capturing, starting
sources/   what answers a guess with an orbit
curves/    the branch, its fold curves and a move of one parameter, as problems to follow
recovery/  returning to the last good point, or giving up
"""
