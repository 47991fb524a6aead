# An H-PCF supplies policy and supervises its delivery. A target brings its own policy, so these
# cases ask only that there is some. Where it must act by itself, the kit prompts it.
scenarios:
  - id: delivery
    title: Policy comes in the 201 or in a notification, and its result gets 200
    role: hpcf
    clause: TS 29.525 4.2.2.2.1.0, 4.2.3.1
    essential: true
    policy:
      home: {sections: [1, 2]}
    steps:
      - register
      - given: home sends policy
      - expect: {message: N24 update, nas: complete, status: 200}

  - id: large-policy
    title: All of a subscriber's policy comes in commands below the size limit
    role: hpcf
    clause: TS 29.525 4.2.2.2.1.0
    policy:
      home:
        sections: [{upsc: 1, size: 60%}, {upsc: 2, size: 60%}, {upsc: 3, size: 30%}]
    steps:
      - register
      - given: home sends policy
      - only_if: policy exceeds one command
      - settle
      - expect: {message: N24 update, nas: complete, status: 200}

  - id: complete-stops-timer
    title: A COMPLETE stops T3501
    role: hpcf
    clause: TS 24.501 D.2.1.3
    policy:
      home: {sections: [1]}
    steps:
      - register
      - given: {message: N24 update, nas: complete, status: 200}
      - wait: 1.5 T3501
      - expect: {check: supervision stopped, within: 1ms}

  - id: failure-stops-timer
    title: uePolTransFailNotif gets 200, and stops T3501
    role: hpcf
    clause: TS 29.525 4.2.2.2.1.0
    policy:
      home: {sections: [1]}
    steps:
      - go_unreachable
      - register
      - given: home sends policy
      - expect: {message: N24 update, json: {uePolTransFailNotif: "*"}, status: 200}
      - wait: 1.5 T3501
      - expect: {check: supervision stopped, within: 1ms}

  - id: resend
    title: An unanswered command is resent when T3501 expires
    role: hpcf
    clause: TS 29.525 4.2.2.2.1.0
    level: should
    policy:
      home: {sections: [1, 2]}
    steps:
      - misbehave: {silent: always}
      - register
      - given: home sends policy
      - expect: {check: resent, within: 1 T3501}

  - id: resend-whole
    title: A resend has the sections that were first supplied
    role: hpcf
    clause: TS 29.525 4.2.2.2.1.0
    policy:
      home: {sections: [1, 2]}
    steps:
      - misbehave: {silent: 1}
      - register
      - given: home sends policy
      - only_if: {check: resent, within: 1 T3501}
      - expect: resent whole

  - id: resend-rejected
    title: A rejected section is sent again
    role: hpcf
    clause: TS 29.525 4.2.2.2.1.0
    level: should
    policy:
      home: {sections: [1, 2]}
    steps:
      - misbehave: {rejects_home: true, once: true}
      - register
      - given: {message: N24 update, nas: reject, status: 200}
      - expect: {check: rejected resent, within: 1 T3501}

  - id: five-transmissions
    title: An unanswered command is sent five times, and then given up
    role: hpcf
    clause: TS 24.501 D.2.1.5
    level: convention  # The wire cannot tell a sixth transmission from a new procedure.
    policy:
      home: {sections: [1]}
    steps:
      - misbehave: {silent: always}
      - register
      - given: home sends policy
      - wait: 5.5 T3501
      - expect: five transmissions

  - id: unknown-pti
    title: A result under a PTI that is not in use gets 200
    role: hpcf
    clause: TS 24.501 D.8.3
    level: convention  # It shall be ignored, but with which status is open.
    steps:
      - register
      - uplink: "55 02"
      - expect: {message: N24 update, json: {uePolDelResult: VQI=}, status: 200}

  - id: retry-when-connected
    title: After a failure, the H-PCF asks for CON_STATE_CH and tries again on it
    role: hpcf
    clause: TS 29.525 4.2.2.2.1.0
    level: convention
    policy:
      home: {sections: [1]}
    steps:
      - go_unreachable
      - register
      - given: {message: N24 update, json: {uePolTransFailNotif: "*"}}
      - expect: {subscribed: CON_STATE_CH}
      - connect
      - expect: {message: N24 update, nas: complete, status: 200}

  - id: held-sections
    title: Sections that the UE says it holds are not sent again
    role: hpcf
    clause: TS 29.525 4.2.2.2.1.1
    level: convention
    policy:
      home: {sections: [1, 2]}
    steps:
      - register
      - given: {message: N24 update, nas: complete, status: 200}
      - settle
      - deregister
      - register
      - expect_no: {nas: command}

  - id: provisioning-request
    title: A request for V2X policy gets 200
    role: hpcf
    clause: TS 29.525 4.2.3.1, 4.2.2.2.1.2
    policy:
      home:
        sections: {upsc: 1, parts: {v2xp: {type: pc5, hex: "00ffffffff00"}}}
    steps:
      - register: {json: {pc5Capab: NR_PC5}}
      - only_if: {feature: V2X}
      - settle
      - request_policies
      - expect: {message: N24 update, nas: provisioning request, status: 200}
      - settle

  - id: location-change
    title: The report of a trigger that the H-PCF has asked for gets 200
    role: hpcf
    clause: TS 29.525 4.2.3.1
    policy:
      home: {triggers: [LOC_CH]}
    steps:
      - register
      - settle
      - only_if: {subscribed: LOC_CH, within: 1ms}
      - move: {tac: "000002"}
      - expect: {message: N24 update, json: {triggers: [LOC_CH]}, status: 200}

  - id: group-change
    title: The report of new internal groups gets 200
    role: hpcf
    clause: TS 29.525 4.2.3.1, 4.2.3.2
    steps:
      - register
      - only_if: {feature: GroupIdListChange}
      - settle
      - update: {triggers: [GROUP_ID_LIST_CHG], groupIds: [0000000a-001-01-01]}
      - expect: {message: N24 update, json: {triggers: [GROUP_ID_LIST_CHG]}, status: 200}

  - id: policy-change
    title: A change of policy comes in a notification, at the latest notification URI
    role: hpcf
    clause: TS 29.525 4.2.4.2
    policy:
      home: {sections: [1]}
    steps:
      - register
      - settle
      - relocate
      - given: {message: N24 update, status: 200}
      - push: {sections: [{upsc: 1, delete: true}, 2]}
      - expect: {message: N24 notify, to: new V-PCF, nas: command}
      - expect: {message: N24 update, nas: complete, status: 200}
      - {ours_only: true, expect: {holds: [2]}}

  - id: terminate
    title: A termination request names the association and a cause
    role: hpcf
    clause: TS 29.525 4.2.4.3
    steps:
      - register
      - terminate
      - expect: {message: N24 terminate, json: {resourceUri: "*", cause: "*"}, status: 204}
      - expect: {message: N24 delete, status: 204}

  - id: at-home
    title: A subscriber at home gets policy through the AMF, and not in the 201
    role: hpcf
    clause: TS 29.525 4.2.2.1, 4.2.2.2.1.0
    ues: {resident: {roaming: false}}
    policy:
      home: {sections: [1]}
    steps:
      - register
      - only_if: UE gets policy
      - expect: {message: N1MessageNotify, nas: complete, status: 204}
      - expect: {message: N15 create, answer: {uePolicy: null}}
