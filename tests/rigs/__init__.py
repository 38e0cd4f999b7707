"""Rigs as a lab would describe them, their true branches, and the scoring of runs on them."""

from pathlib import Path

from tests.rigs.drawing import KINDS, campaign_text, draw, kind_of

__all__ = ["FAULTS", "HARD", "KINDS", "campaign_text", "draw", "kind_of"]

#: Campaigns whose control settings invite a false result. Beside NAME.toml, NAME.json is its truth.
FAULTS = Path(__file__).with_name("faults")
#: Diagrams from `compute_truth`: of a hard kind's first drawn rig as KIND.json, or by a number.
HARD = Path(__file__).with_name("hard")
