"""What both PCFs do as producers of Npcf_UEPolicyControl (TS 29.525)."""
