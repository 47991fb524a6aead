"""Npcf_AMPolicyControl (TS 29.507): access and mobility policy for this network's AMFs."""
