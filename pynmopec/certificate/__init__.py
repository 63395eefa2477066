"""Judges any solution from its flows, prices, supplies and capacities alone.

It uses NumPy and SciPy only, and none of an engine's state.
"""

from pynmopec.certificate.audit import Audit, Certificate, certify
from pynmopec.certificate.traffic import TrafficAudit, audit_traffic, list_choices

__all__ = ["Audit", "Certificate", "TrafficAudit", "audit_traffic", "certify", "list_choices"]
