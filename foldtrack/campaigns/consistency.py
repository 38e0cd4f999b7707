"""Checks that span several keys."""

from foldtrack.methods.limits import refusal
from foldtrack.protocols.campaign import Campaign, start_parameters
from foldtrack.protocols.errors import InputError


def check_consistency(campaign: Campaign) -> None:
    if reason := refusal(campaign, start_parameters(campaign)):
        raise InputError(f"forcing.{reason}")
