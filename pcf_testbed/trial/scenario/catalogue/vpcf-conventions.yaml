# What our V-PCF does where the specification leaves it open. Another may choose otherwise.
scenarios:
  - id: combines
    title: Visited sections that fit ride with home's (R2)
    role: vpcf
    clause: relay rule R2
    level: convention
    policy:
      home: {sections: [1]}
      visited: {sections: [1]}
    steps:
      - register
      - given: relayed
      - only_if: visited policy sent
      - expect: {check: combined, within: 1s}

  - id: fewest-fragments
    title: A split keeps home's order, in as few commands as that allows (R3)
    role: vpcf
    clause: relay rule R3
    level: convention
    policy:
      home:
        sections:
          - {upsc: 4, size: 40%}
          - {upsc: 3, size: 40%}
          - {upsc: 2, size: 40%}
          - {upsc: 1, size: 40%}
    steps:
      - register
      - given: relayed
      - expect: {check: fewest fragments, within: 1s}

  - id: oversize-section
    title: A section above the limit fails, and the others are delivered (R4)
    role: vpcf
    clause: relay rule R4
    level: convention
    steps:
      - register
      - settle
      - push: {sections: [1, {upsc: 2, size: 110%}, 3]}
      - expect: {message: N24 update, nas: reject, sections: 2}
      - expect: {holds: [1, 3]}

  - id: foreign-section
    title: A section with another network's PLMN ID is not sent (R4)
    role: vpcf
    clause: relay rule R4
    level: convention
    steps:
      - register
      - settle
      - push: {sections: [{upsc: 1, plmn: 999-98}]}
      - expect: {message: N24 update, nas: reject}
      - expect_no: {message: N1MessageNotify, nas: reject}

  - id: unknown-contents
    title: Unknown part types and IEs are carried octet for octet (R5)
    role: vpcf
    clause: relay rule R5
    level: convention
    steps:
      - register
      - settle
      - push:
          sections: [1, {upsc: 2, parts: {type: 15, hex: c0ffee}}]
          optional_ies: ["6a 02 beef"]
      - expect: carried unchanged

  - id: split-keeps-vps-configuration
    title: A split sends the VPS URSP configuration with or before the sections that it names (R5)
    role: vpcf
    clause: relay rule R5
    level: convention
    steps:
      - register: {vps_ursp: true}
      - settle
      - push:
          sections: [{upsc: 1, size: 60%}, {upsc: 2, size: 60%}]
          optional_ies: ["70 000a 02 0007 01 01 03 0001 0002"] # Both, in any visited network.
      - expect: carried unchanged
      - expect: no rule widened

  - id: failed-instruction-order
    title: The failed instruction order is that of home's command (R7)
    role: vpcf
    clause: relay rule R7
    level: convention
    steps:
      - register
      - settle
      - misbehave: {rejects: 3}
      - push:
          sections: [{upsc: 1, size: 60%}, {upsc: 2, size: 60%}, {upsc: 3, size: 60%}]
      - given: {message: N24 update, nas: reject}
      - expect: {check: order of home, within: 1s}

  - id: failure-cause
    title: A failure notice has the AMF's cause and the trigger UE_POLICY (R8)
    role: vpcf
    clause: relay rule R8
    level: convention
    steps:
      - register
      - settle
      - go_unreachable
      - push: {sections: [1]}
      - given: failure reported
      - expect:
          message: N24 update
          json: {triggers: [UE_POLICY], uePolTransFailNotif: {cause: UE_NOT_REACHABLE}}

  - id: subscription-refused
    title: A refused N1 subscription is reported home as a failure (R8)
    role: vpcf
    clause: relay rule R8
    level: convention
    policy:
      home: {sections: [1]}
    steps:
      - refuse: {message: N1N2MessageSubscribe, status: 403, times: always}
      - register
      - given: home sends policy
      - expect: {message: N24 update, json: {uePolTransFailNotif: "*"}}

  - id: repeated-command
    title: Home's repeat of an answered command gets the result again, without the UE (R10)
    role: vpcf
    clause: relay rule R10
    level: convention
    policy:
      home: {sections: [1]}
    steps:
      - register
      - given: result reported
      - settle  # A repeat that crosses the result's 200 needs no second result.
      - resend
      - expect: {message: N24 update, nas: complete}
      - expect_no: {message: N1N2MessageTransfer, sections: 1}

  - id: resend-unanswered-only
    title: Home's resend brings only the unanswered fragment again (R10)
    role: vpcf
    clause: relay rule R10
    level: convention
    steps:
      - register
      - settle
      - drop: {message: N1MessageNotify, nas: reject}
      - misbehave: {rejects: 2}
      - push: {sections: [{upsc: 1, size: 60%}, {upsc: 2, size: 60%}]}
      - given: {message: N1MessageNotify, nas: reject}
      - given: {message: N1MessageNotify, nas: complete, status: 204}
      - resend
      - expect: {message: N24 update, nas: reject, sections: 2}
      - expect_no: {message: N1N2MessageTransfer, sections: 1}

  - id: repeated-result
    title: A repeated result gets 204, and home hears it once (R11)
    role: vpcf
    clause: relay rule R11
    level: convention
    steps:
      - register
      - settle
      - duplicate: N1MessageNotify
      - push: {sections: [1]}
      - given: result reported
      - expect: {message: N1MessageNotify, status: 204, count: 2}
      - expect_no: {message: N24 update, nas: complete, count: 2}

  - id: ptis-rest
    title: A PTI is not used again at once (R12)
    role: vpcf
    clause: TS 24.501 D.2.1.3
    level: should
    steps:
      - register
      - settle
      - push: {sections: [1]}
      - given: result reported
      - push: {sections: [2]}
      - given: relayed
      - expect: {check: PTIs rest, within: 1s}

  - id: request-keeps-pti
    title: The answer to a UE's request keeps the UE's PTI (R13)
    role: vpcf
    clause: relay rule R13
    level: convention
    policy:
      home: {sections: [1]}
    steps:
      - register
      - given: result reported
      - only_if: {feature: V2X}
      - request_policies
      - given: {message: N24 update, nas: provisioning request}
      - push: {answers_request: true, sections: [2]}
      - given: relayed
      - expect: {check: UE PTI kept, within: 1s}

  - id: request-rejected
    title: Home's PROVISIONING REJECT in uePolicy reaches the UE (R13)
    role: vpcf
    clause: relay rule R13
    level: convention
    policy:
      home: {sections: [1]}
    steps:
      - register
      - given: result reported
      - only_if: {feature: V2X}
      - request_policies
      - given: {message: N24 update, nas: provisioning request}
      - push: {provisioning_reject: 31}
      - expect: {message: N1N2MessageTransfer, nas: provisioning reject}

  - id: notification-before-201
    title: A notification that overtakes home's 201 is delivered (R14)
    role: vpcf
    clause: relay rule R14
    level: convention
    steps:
      - delay: {message: N24 create, answer: true, by: 700ms}
      - register: {wait: false}
      - push: {sections: [1]}
      - expect: result reported

  - id: result-before-200
    title: A result that overtakes the transfer's answer gets home (R14)
    role: vpcf
    clause: relay rule R14
    level: convention
    steps:
      - register
      - settle
      - delay: {message: N1N2MessageTransfer, answer: true, by: 500ms}
      - push: {sections: [1]}
      - expect: result reported

  - id: failure-before-202
    title: A failure notification that overtakes its 202 is reported (R14)
    role: vpcf
    clause: relay rule R14
    level: convention
    steps:
      - register
      - settle
      - go_unreachable: {paged: true}
      - delay: {message: N1N2MessageTransfer, answer: true, by: 700ms}
      - push: {sections: [1]}
      - expect: failure reported

  - id: home-down-at-create
    title: With home down the AMF gets 201, and home's policy follows later (R15)
    role: vpcf
    clause: relay rule R15
    level: convention
    policy:
      home: {sections: [1]}
    steps:
      - refuse: {message: N24 create, status: 503}
      - register: {may_fail: true}
      - expect: {message: N15 create, status: 201}
      - expect: result reported

  - id: home-knows-no-such-user
    title: Home's USER_UNKNOWN is relayed to the AMF (R15)
    role: vpcf
    clause: relay rule R15
    level: convention
    steps:
      - refuse: {message: N24 create, status: 400, cause: USER_UNKNOWN, times: always}
      - register: {may_fail: true}
      - expect: {message: N15 create, status: 400, answer: {cause: USER_UNKNOWN}}

  - id: home-down-at-result
    title: A result that home cannot take is sent again (R16)
    role: vpcf
    clause: relay rule R16
    level: convention
    policy:
      home: {sections: [1]}
    steps:
      - refuse: {message: N24 update, nas: complete, status: 503}
      - register
      - given: relayed
      - expect: result reported

  - id: delivery-after-relocation
    title: After a relocation, policy goes through the new AMF
    role: vpcf
    clause: the AMF's address follows its notification URI
    level: convention
    steps:
      - register
      - settle
      - relocate
      - push: {sections: [1]}
      - expect: {message: N1N2MessageTransfer, to: new AMF, sections: 1, status: 200}
      - expect: result reported

  - id: unsubscribes
    title: The N1 subscription ends with the association
    role: vpcf
    clause: TS 29.518 5.2.2.3.4
    level: convention
    policy:
      home: {sections: [1]}
    steps:
      - register
      - given: result reported
      - deregister
      - expect: {message: N1N2MessageUnSubscribe, status: 204}

  - id: n2-pc5-policy
    title: Home's N2 PC5 policy, as a binary part on N24, goes on to the NG-RAN
    role: vpcf
    clause: TS 29.525 4.2.2.3, 4.2.4.2
    level: convention
    steps:
      - register: {json: {pc5Capab: NR_PC5}}
      - given: {message: N24 create, status: 201}
      - only_if: {feature: V2X}
      - settle
      - push: {n2_pc5: "00000015"}
      - expect:
          message: N1N2MessageTransfer
          json: {n2InfoContainer: {n2InformationClass: V2X}}
          status: 200
