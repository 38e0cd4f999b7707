"""The curves that are followed on the rig, each as a `Problem`."""
