# A V-PCF relays home's commands and the UE's results, as far as TS 29.525 prescribes it.
# The rules that hold in every case judge the contents: sizes, PTIs, and what a result says.
scenarios:
  - id: relay-from-201
    title: Policy in home's 201 reaches the UE, and the result gets home under home's PTI
    role: vpcf
    clause: TS 29.525 4.2.2.1, 4.2.2.2.1.0
    essential: true
    policy:
      home: {sections: [1, 2]}
    steps:
      - register
      - given: {message: N24 create}
      - expect: relayed
      - expect: result reported

  - id: relay-from-notification
    title: Policy in a notification reaches the UE, and so does a deletion
    role: vpcf
    clause: TS 29.525 4.2.4.2
    steps:
      - register
      - settle
      - push: {sections: [1, 2]}
      - expect: {message: N24 notify, status: [200, 204]}
      - expect: relayed
      - expect: result reported
      - push: {sections: [{upsc: 1, delete: true}]}
      - expect: {holds: [2]}
      - expect: result reported

  - id: relay-from-200
    title: Policy in home's answer to an update reaches the UE
    role: vpcf
    clause: TS 29.525 4.2.3.1
    steps:
      - register
      - push: {sections: [2], in_next_answer: true}
      - settle
      - push: {sections: [1]}
      - given: {message: N24 update, nas: command, sections: 2}
      - expect: relayed
      - expect: result reported

  - id: new-pti
    title: The V-PCF allocates PTIs of its own (R1)
    role: vpcf
    clause: TS 29.525 4.2.2.2.1.0
    steps:
      - register
      - settle
      - push: {sections: [1], pti: 0xE7}
      - given: relayed
      - push: {sections: [2], pti: 0x93}
      - given: relayed
      - push: {sections: [3], pti: 0xB5}
      - given: relayed
      - expect: new PTIs
      - expect: result reported

  - id: no-needless-split
    title: A command that fits is not split, even with visited sections waiting (R1)
    role: vpcf
    clause: TS 29.525 4.2.2.2.1.0
    policy:
      home:
        sections: [{upsc: 1, size: 30%}, {upsc: 2, size: 30%}, {upsc: 3, size: 30%}]
      visited: {sections: [1, 2, 3, 4, 5, 6, 7, 8]}
    steps:
      - register
      - given: {message: N24 create}
      - expect: relayed
      - expect: result reported
      - only_if: visited policy sent

  - id: split
    title: A command above the limit is split, and home gets one COMPLETE (R3, R7)
    role: vpcf
    clause: TS 29.525 4.2.2.2.1.0
    steps:
      - register
      - settle
      - push:
          sections: [{upsc: 1, size: 60%}, {upsc: 2, size: 60%}, {upsc: 3, size: 60%}]
      - expect: relayed
      - expect: {message: N24 update, nas: complete}
      - expect_no: {message: N24 update, nas: complete, count: 2}

  - id: aggregate-rejects
    title: Rejections in two fragments get home in one REJECT (R7)
    role: vpcf
    clause: TS 29.525 4.2.2.2.1.0
    steps:
      - register
      - settle
      - misbehave: {rejects: [1, 3]}
      - push:
          sections: [{upsc: 1, size: 60%}, {upsc: 2, size: 60%}, {upsc: 3, size: 60%}]
      - given: {message: N1MessageNotify, nas: reject, sections: 1}
      - expect: {message: N24 update, nas: reject, sections: [1, 3]}
      - expect_no: {message: N24 update, json: {uePolDelResult: "*"}, count: 2}

  - id: aggregate-any-order
    title: Home hears nothing until the last fragment is answered, in whatever order (R7)
    role: vpcf
    clause: TS 29.525 4.2.2.2.1.0
    steps:
      - register
      - settle
      - misbehave: {holds_answers: true, rejects: 2}
      - push:
          sections: [{upsc: 1, size: 60%}, {upsc: 2, size: 60%}, {upsc: 3, size: 60%}]
      - given: {message: N1N2MessageTransfer, nas: command}
      - wait: 0.2 T3501
      - release: {reversed: true}
      - behave
      - expect: result reported
      - settle
      - only_if: {check: answered out of order, within: 1ms}

  - id: home-reject
    title: The UE's REJECT of a home section gets home (R6)
    role: vpcf
    clause: TS 29.525 4.2.2.2.1.0
    policy:
      home: {sections: [1, 2]}
    steps:
      - misbehave: {rejects: 2}
      - register
      - given: relayed
      - expect: {message: N24 update, nas: reject, sections: 2}

  - id: visited-reject
    title: A REJECT of visited sections alone is a COMPLETE for home (R2, R6)
    role: vpcf
    clause: TS 29.525 4.2.2.2.1.0
    policy:
      home: {sections: [1]}
      visited: {sections: [1]}
    steps:
      - misbehave: {rejects_visited: true}
      - register
      - given: relayed
      - only_if: visited policy sent
      - given: {message: N1MessageNotify, nas: reject}
      - expect: {message: N24 update, nas: complete}

  - id: mixed-reject
    title: Of a REJECT with both networks' sections, home gets only its own (R6)
    role: vpcf
    clause: TS 29.525 4.2.2.2.1.0
    policy:
      home: {sections: [1, 2]}
      visited: {sections: [1]}
    steps:
      - misbehave: {rejects: 2, rejects_visited: true}
      - register
      - given: relayed
      - only_if: visited policy sent
      - expect: {message: N24 update, nas: reject, sections: 2}
      - only_if: {check: combined, within: 1ms}

  - id: mixed-reject-waits
    title: After a REJECT with both networks' sections, the visited ones wait for home (R9)
    role: vpcf
    clause: TS 29.525 4.2.2.2.1.0
    policy:
      home: {sections: [1, 2]}
      visited: {sections: [1]}
    steps:
      - misbehave: {rejects: 2, rejects_visited: true}
      - register
      - given: relayed
      - only_if: visited policy sent
      - only_if: {check: combined, within: 1ms}
      - given: {message: N24 update, nas: reject, sections: 2}
      - behave
      - wait: 0.5 T3501
      - expect_no: {message: N1N2MessageTransfer}

  - id: idle-ue
    title: A transfer that gets 202 is no failure, and its result gets home
    role: vpcf
    clause: TS 29.525 4.2.2.2.1.0
    steps:
      - register
      - settle
      - go_idle
      - push: {sections: [1]}
      - given: {message: N1N2MessageTransfer, status: 202}
      - expect: {message: N24 update, nas: complete}
      - expect_no: {message: N24 update, json: {uePolTransFailNotif: "*"}}

  - id: failure-504
    title: A transfer that gets 504 is reported under home's PTI (R8)
    role: vpcf
    clause: TS 29.525 4.2.2.2.1.0, 4.2.3.1
    steps:
      - register
      - settle
      - go_unreachable
      - push: {sections: [1]}
      - given: {message: N1N2MessageTransfer, sections: 1, status: 504}
      - expect: failure reported

  - id: failure-409
    title: A transfer that gets 409 is reported under home's PTI (R8)
    role: vpcf
    clause: TS 29.525 4.2.2.2.1.0, 4.2.3.1
    steps:
      - register
      - settle
      - refuse:
          message: N1N2MessageTransfer
          status: 409
          cause: TEMPORARY_REJECT_HANDOVER_ONGOING
          times: always
      - push: {sections: [1]}
      - given: {message: N1N2MessageTransfer, sections: 1, status: 409}
      - expect: failure reported

  - id: failure-after-paging
    title: A failure notification after a 202 is reported under home's PTI (R8)
    role: vpcf
    clause: TS 29.525 4.2.2.2.1.0, 4.2.3.1
    steps:
      - register
      - settle
      - go_unreachable: {paged: true}
      - push: {sections: [1]}
      - given: {message: N1N2MessageTransfer, sections: 1, status: 202}
      - given: {message: N1N2TransferFailureNotification}
      - expect: failure reported

  - id: failure-stops-timer
    title: A failed transfer stops T3501 for the V-PCF's own sections (R8)
    role: vpcf
    clause: TS 29.525 4.2.2.2.1.0
    policy:
      visited: {sections: [1]}
    steps:
      - refuse: {message: N1N2MessageTransfer, status: 504, cause: UE_NOT_REACHABLE, times: always}
      - register
      - only_if: visited policy sent
      - wait: 1.5 T3501
      - expect: supervision stopped

  - id: home-resends-first
    title: Home's sections are resent when home resends them, and not before (R9, R10)
    role: vpcf
    clause: TS 29.525 4.2.2.2.1.0
    policy:
      home: {sections: [1]}
      visited: {sections: [1]}
    steps:
      - misbehave: {silent: always}
      - register
      - given: relayed
      - wait: 1.5 T3501
      - expect: home resends first
      - behave
      - resend
      - expect: {message: N1N2MessageTransfer, sections: 1, within: 1 T3501}
      - expect: result reported

  - id: visited-resent
    title: The V-PCF resends its own sections when T3501 expires (R9)
    role: vpcf
    clause: TS 29.525 4.2.2.2.1.0
    level: should
    policy:
      visited: {sections: [1]}
    steps:
      - misbehave: {silent: 1}
      - register
      - only_if: visited policy sent
      - expect: {check: resent, within: 1 T3501}

  - id: unknown-pti
    title: A result under a PTI that is not in use does not get home (R11)
    role: vpcf
    clause: TS 29.525 4.2.2.2.1.0, TS 24.501 D.8.3
    policy:
      home: {sections: [1]}
    steps:
      - register
      - given: result reported
      - uplink: "55 02"
      - given: {message: N1MessageNotify}
      - expect_no: {message: N24 update, json: {uePolDelResult: "*"}}

  - id: provisioning-request
    title: The UE's request for V2X policy goes home, and home's answer reaches the UE (R13)
    role: vpcf
    clause: TS 29.525 4.2.3.1, 4.2.2.2.1.2
    policy:
      home: {sections: [1]}
    steps:
      - register: {json: {pc5Capab: NR_PC5}}
      - given: result reported
      - only_if: {feature: V2X}
      - request_policies
      - expect: {message: N24 update, nas: provisioning request}
      - push:
          answers_request: true
          sections: {upsc: 2, parts: {v2xp: {type: pc5, hex: "00ffffffff00"}}}
      - expect: relayed
      - expect: result reported
