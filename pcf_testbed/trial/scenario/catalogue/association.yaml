# What every producer of Npcf_UEPolicyControl does, whoever its consumer is.
scenarios:
  - id: create
    title: A create gets 201, a Location and the agreed features
    role: [vpcf, hpcf]
    clause: TS 29.525 4.2.2.1
    steps:
      - register
      - expect: {message: create, to: target, status: 201, answer: {suppFeat: "*"}}

  - id: create-two
    title: Each UE gets an association of its own
    role: [vpcf, hpcf]
    clause: TS 29.525 4.2.2.1
    ues: {first: {}, second: {}}
    steps:
      - register
      - {ue: second, register: {}}
      - expect: distinct associations

  - id: create-no-features
    title: A consumer that offers no features gets none
    role: [vpcf, hpcf]
    clause: TS 29.525 5.8, TS 29.500 6.6.2
    policy:
      home: {sections: [1]}
      visited: {triggers: [PLMN_CH, CON_STATE_CH]}
    steps:
      - register: {json: {suppFeat: "0"}}
      - expect: {message: create, to: target, status: 201}
      - settle

  - id: create-incomplete
    title: A create without notificationUri gets 400
    role: [vpcf, hpcf]
    clause: TS 29.525 5.7.1, TS 29.500 5.2.7.2
    steps:
      - register  # So that a wrong URL is not taken for a wrong answer.
      - deregister
      - register: {json: {notificationUri: null}, may_fail: true}
      - expect: {message: create, to: target, status: 400}

  - id: create-unknown-user
    title: An unknown SUPI gets 400 USER_UNKNOWN
    role: [vpcf, hpcf]
    clause: TS 29.525 4.2.2.1
    ues: {stranger: {unknown: true}, known: {}}
    steps:
      - {ue: known, register: {}}
      - register: {may_fail: true}
      - expect: {message: create, to: target, status: 400, answer: {cause: USER_UNKNOWN}}

  - id: read
    title: An association can be read
    role: [vpcf, hpcf]
    clause: TS 29.525 5.3.3.3.1
    steps:
      - register
      - read
      - expect: {message: read, to: target, status: 200, answer: {suppFeat: "*"}}

  - id: relocate
    title: An update with a new notification URI gets 200
    role: [vpcf, hpcf]
    clause: TS 29.525 4.2.3.1
    steps:
      - register
      - settle
      - relocate
      - expect: {message: update, to: target, status: 200, answer: {resourceUri: "*"}}

  - id: delete
    title: A delete gets 204, and the association is gone
    role: [vpcf, hpcf]
    clause: TS 29.525 4.2.5
    steps:
      - register
      - settle
      - deregister
      - expect: {message: delete, to: target, status: 204}
      - update: {triggers: [GROUP_ID_LIST_CHG]}
      - expect_no: {message: update, to: target, status: [200, 204]}

  - id: no-andsp
    title: A UE without ANDSP support gets no ANDSP
    role: [vpcf, hpcf]
    clause: TS 29.525 4.2.2.2.2
    ues: {plain: {andsp: false}}
    policy:
      home:
        sections:
          - 1
          - upsc: 2
            parts:
              type: andsp
              hex: 01001e001c0909800017010014010011110f01010c766973697465642d77696669
      visited: {sections: [1]}
    steps:
      - register
      - settle
      - expect: no ANDSP of its own
      - deregister  # That proves something only if the PCF has ANDSP for this subscriber.
      - register: {andsp: true}
      - settle
      - only_if: {check: ANDSP of its own, within: 1ms}

  - id: notify-redirected
    title: A notification that gets 307 goes to the new URI
    role: [vpcf, hpcf]
    clause: TS 29.525 4.2.4.2
    steps:
      - register
      - settle
      - redirect: notify
      - push:
          triggers: [LOC_CH]
          ask: "Change the UE policy of $SUPI: add, change or delete a section or a trigger."
      - only_if: {message: notify, from: target, status: 307}
      - expect: {message: notify, from: target, status: [200, 204]}

  - id: terminate-redirected
    title: A termination request that gets 307 goes to the new URI
    role: [vpcf, hpcf]
    clause: TS 29.525 4.2.4.3
    steps:
      - register
      - redirect: terminate
      - terminate
      - given: {message: terminate, from: target, status: 307}
      - expect: {message: terminate, from: target, status: 204}
