# These join the cases when the profile names an agreement.
scenarios:
  - id: agreement
    title: The UE ends up with the policy that was agreed
    role: [vpcf, hpcf]
    clause: the agreement
    essential: true
    steps:
      - register
      - expect: as agreed
      - settle  # More may follow.
      - expect: {check: as agreed, within: 1ms}

  - id: am-agreement
    title: The AMF ends up with the RFSP index, UE-AMBR and service area that were agreed
    role: [vpcf, hpcf]
    service: AM policy
    clause: the agreement
    essential: true
    steps:
      - register
      - expect: AM policy as agreed
      - settle
      - expect: {check: AM policy as agreed, within: 1ms}
