# A V-PCF keeps its association at home in step with the AMF's.
# An update needs only one of trigger and value (TS 29.525 4.2.3.1), so we ask for the value.
scenarios:
  - id: home-create
    title: The V-PCF creates an association at home
    role: vpcf
    clause: TS 29.525 4.2.2.1
    level: should
    steps:
      - register
      - expect: {message: N24 create, status: 201}

  - id: home-create-contents
    title: Home gets what the AMF said of the UE
    role: vpcf
    clause: TS 29.525 4.2.2.1
    steps:
      - register: {json: {pei: imeisv-0000000000000100, timeZone: "+01:00"}}
      - given: {message: N24 create}
      - expect:
          message: N24 create
          nas: state indication
          json:
            accessType: 3GPP_ACCESS
            ratType: NR
            pei: imeisv-0000000000000100
            timeZone: "+01:00"
            userLoc: "*"
            servingPlmn: "*"

  - id: home-delete
    title: The AMF's delete is followed by one at home
    role: vpcf
    clause: TS 29.525 4.2.5
    steps:
      - register
      - given: {message: N24 create, status: 201}
      - settle
      - deregister
      - expect: {message: N24 delete, status: 204}

  - id: home-terminates
    title: Home's termination request goes on to the AMF
    role: vpcf
    clause: TS 29.525 4.2.4.3
    steps:
      - register
      - settle
      - terminate: {cause: UE_SUBSCRIPTION}
      - expect: {message: N15 terminate, status: 204}
      - expect: {message: N24 terminate, status: 204}
      - expect: {message: N24 delete}

  - id: amf-refuses-termination
    title: Home's termination request is no success if the AMF refuses it
    role: vpcf
    clause: TS 29.525 4.2.4.3
    level: should
    steps:
      - register
      - settle
      - refuse: {message: N15 terminate, status: 403, times: always}
      - terminate: {cause: UE_SUBSCRIPTION}
      - given: {message: N15 terminate, status: 403}
      - expect_no: {message: N24 terminate, status: 204}

  - id: relocated-terminate
    title: After a relocation, notifications go to the new AMF
    role: vpcf
    clause: TS 29.525 4.2.3.1, 4.2.4.3
    steps:
      - register
      - settle
      - relocate
      - given: {message: N15 update, status: 200}
      - terminate
      - expect: {message: N15 terminate, to: new AMF, status: 204}

  - id: location-change
    title: Home's LOC_CH is provisioned to the AMF, and a move is reported home
    role: vpcf
    clause: TS 29.525 4.2.4.2, 4.2.3.1
    steps:
      - register
      - settle
      - push: {triggers: [LOC_CH]}
      - expect: {subscribed: LOC_CH}
      - settle
      - move: {tac: "000002"}
      - expect: {message: N24 update, json: {userLoc: {nrLocation: {tai: {tac: "000002"}}}}}

  - id: trigger-removed
    title: Home hears no more of a trigger that it has removed
    role: vpcf
    clause: TS 29.525 4.2.3.1, 4.2.3.3
    policy:
      visited: {triggers: [LOC_CH]}
    steps:
      - register
      - settle
      - push: {triggers: [LOC_CH]}
      - given: {subscribed: LOC_CH}
      - push: {triggers: []}
      - given: {message: N24 notify, status: [200, 204]}
      - settle
      - move: {tac: "000002"}
      - expect_no: {message: N24 update, json: {triggers: [LOC_CH]}}

  - id: presence-area
    title: Home's presence reporting area is provisioned, and leaving it is reported home
    role: vpcf
    clause: TS 29.525 4.2.4.2, 4.2.3.1, 4.2.3.3
    steps:
      - register
      - settle
      - push: {triggers: [PRA_CH], areas: {"7": ["000001"]}}
      - expect: {subscribed: PRA_CH}
      - settle
      - move: {tac: "000002"}
      - expect: {message: N24 update, json: {praStatuses: {"7": {presenceState: OUT_OF_AREA}}}}

  - id: plmn-change
    title: A move to an equivalent PLMN is reported home
    role: vpcf
    clause: TS 29.525 4.2.3.1, 4.2.3.2
    steps:
      - register
      - given: {message: N24 create, status: 201}
      - only_if: {feature: PlmnChange}
      - settle
      - push: {triggers: [PLMN_CH]}
      - expect: {subscribed: PLMN_CH}
      - settle
      - move: {plmn: 999-71}
      - expect: {message: N24 update, json: {plmnId: {mcc: 999, mnc: 71}}}

  - id: connectivity-change
    title: A change of the connectivity state is reported home
    role: vpcf
    clause: TS 29.525 4.2.3.1, 4.2.3.2
    steps:
      - register
      - given: {message: N24 create, status: 201}
      - only_if: {feature: ConnectivityStateChange}
      - settle
      - push: {triggers: [CON_STATE_CH]}
      - expect: {subscribed: CON_STATE_CH}
      - settle
      - go_idle
      - expect: {message: N24 update, json: {connectState: IDLE}}

  - id: group-change
    title: New internal groups are reported home without a subscription
    role: vpcf
    clause: TS 29.525 4.2.3.1, 4.2.3.2
    steps:
      - register
      - given: {message: N24 create, status: 201}
      - only_if: {feature: GroupIdListChange}
      - settle
      - update: {triggers: [GROUP_ID_LIST_CHG], groupIds: [0000000a-001-01-01]}
      - expect: {message: N24 update, json: {groupIds: [0000000a-001-01-01]}}

  - id: prose-change
    title: New ProSe capabilities are reported home without a subscription
    role: vpcf
    clause: TS 29.525 4.2.3.1, 4.2.2.2.1.3
    steps:
      - register
      - given: {message: N24 create, status: 201}
      - only_if: {feature: ProSe}
      - settle
      - update: {triggers: [UE_CAP_CH], proSeCapab: [PROSE_DD]}
      - expect: {message: N24 update, json: {proSeCapab: [PROSE_DD]}}

  - id: immediate-report
    title: With ImmediateReport, a new trigger is answered with its present value
    role: vpcf
    clause: TS 29.525 4.2.4.2
    steps:
      - register
      - given: {message: N24 create, status: 201}
      - only_if: {feature: ImmediateReport}
      - settle
      - push: {triggers: [LOC_CH]}
      - expect: {message: N24 notify, status: 200, answer: {userLoc: "*"}}
