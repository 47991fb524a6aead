# Npcf_AMPolicyControl. A case asks which attributes come, and never what the policy is.
scenarios:
  - id: am-create
    title: An AM create gets 201, a Location and the agreed features
    role: [vpcf, hpcf]
    service: AM policy
    clause: TS 29.507 4.2.2.1
    steps:
      - register
      - expect: {message: AM create, status: 201, answer: {suppFeat: "*"}}

  - id: am-create-two
    title: Each UE gets an AM association of its own
    role: [vpcf, hpcf]
    service: AM policy
    clause: TS 29.507 4.2.2.1
    ues: {first: {}, second: {}}
    steps:
      - register
      - {ue: second, register: {}}
      - expect: distinct associations

  - id: am-create-incomplete
    title: An AM create without notificationUri gets 400
    role: [vpcf, hpcf]
    service: AM policy
    clause: TS 29.507 5.7.1, TS 29.500 5.2.7.2
    steps:
      - register  # So that a wrong URL is not taken for a wrong answer.
      - deregister
      - register: {json: {notificationUri: null}, may_fail: true}
      - expect: {message: AM create, status: 400}

  # A V-PCF has no record of a roamer, so it need not know who is unknown.
  - id: am-create-unknown-user
    title: An AM create for an unknown SUPI gets 400 USER_UNKNOWN
    role: hpcf
    service: AM policy
    clause: TS 29.507 4.2.2.1
    ues: {stranger: {unknown: true}, known: {}}
    steps:
      - {ue: known, register: {}}
      - register: {may_fail: true}
      - expect: {message: AM create, status: 400, answer: {cause: USER_UNKNOWN}}

  - id: am-no-features
    title: An AMF that offers no features gets nothing that needs one
    role: [vpcf, hpcf]
    service: AM policy
    clause: TS 29.507 5.6.2.2, 5.6.3.3 and 5.8
    policy:
      am_policy: {ue_ambr: {uplink: 1 Mbps}, unsupported_dnn: internet, time_distribution: {}}
    steps:
      - register: {json: {suppFeat: "0", ueAmbr: null, allowedSnssais: null}}
      - settle
      - expect: agreed features only

  - id: am-triggers
    title: Triggers are those that can be subscribed to, and come with their conditions
    role: [vpcf, hpcf]
    service: AM policy
    clause: TS 29.507 4.2.2.1 and 5.6.2.2
    policy:
      am_policy: {unsupported_dnn: internet, triggers: [LOC_CH, RAT_TYPE_CH]}
    steps:
      - register
      - settle
      - expect: valid triggers
      - expect: agreed features only
      - only_if: {check: triggers provided, within: 1ms}

  - id: am-service-area
    title: A subscribed service area restriction is answered with a valid one, also when it changes
    role: [vpcf, hpcf]
    service: AM policy
    clause: TS 29.507 4.2.2.1, 4.2.2.3.1 and 4.2.3.1
    steps:
      - register
      - expect: {message: AM create, answer: {servAreaRes: "*"}}
      - update:
          triggers: [SERV_AREA_CH]
          servAreaRes: {restrictionType: ALLOWED_AREAS, areas: [{tacs: ["000001"]}], maxNumOfTAs: 3}
      - expect: {message: AM update, status: 200, answer: {servAreaRes: "*"}}
      - expect: valid service area

  - id: am-rfsp
    title: A subscribed RFSP index is answered with the authorised one, also when it changes
    role: [vpcf, hpcf]
    service: AM policy
    clause: TS 29.507 4.2.2.1 and 4.2.3.1
    policy:
      am_policy: {rfsp: 7}
    steps:
      - register
      - expect: {message: AM create, answer: {rfsp: "*"}}
      - update: {triggers: [RFSP_CH], rfsp: 2}
      - expect: {message: AM update, status: 200, answer: {rfsp: "*"}}

  - id: am-ue-ambr
    title: A subscribed UE-AMBR is answered with the authorised one, also when it changes
    role: [vpcf, hpcf]
    service: AM policy
    clause: TS 29.507 4.2.2.1 and 4.2.3.1
    policy:
      am_policy: {ue_ambr: {max_downlink: 20 Mbps}}
    steps:
      - register
      - only_if: {feature: UE-AMBR_Authorization}
      - expect: {message: AM create, answer: {ueAmbr: {uplink: "*", downlink: "*"}}}
      - update: {triggers: [UE_AMBR_CH], ueAmbr: {uplink: 50 Mbps, downlink: 500 Mbps}}
      - expect: {message: AM update, status: 200, answer: {ueAmbr: "*"}}

  - id: am-location
    title: The report of a new tracking area gets 200
    role: [vpcf, hpcf]
    service: AM policy
    clause: TS 29.507 4.2.3.1
    policy:
      am_policy: {triggers: LOC_CH}
    steps:
      - register
      - only_if: {subscribed: LOC_CH, within: 500ms}
      - move: {tac: "000002"}
      - expect: {message: AM update, json: {triggers: [LOC_CH]}, status: 200}

  - id: am-allowed-nssai
    title: The report of a new Allowed NSSAI gets 200
    role: [vpcf, hpcf]
    service: AM policy
    clause: TS 29.507 4.2.3.1
    policy:
      am_policy: {triggers: ALLOWED_NSSAI_CH}
    steps:
      - register
      - only_if: {subscribed: ALLOWED_NSSAI_CH, within: 500ms}
      - update: {triggers: [ALLOWED_NSSAI_CH], allowedSnssais: [{sst: 1}, {sst: 2}]}
      - expect: {message: AM update, json: {allowedSnssais: [{sst: 2}]}, status: 200}

  - id: am-dnn-replacement
    title: A question about an unsupported DNN is answered with the selected one
    role: [vpcf, hpcf]
    service: AM policy
    clause: TS 29.507 4.2.2.3.4 and 4.2.3.1
    policy:
      am_policy: {unsupported_dnn: internet}
    steps:
      - register
      - only_if: {message: AM create, answer: {smfSelInfo: {unsuppDnn: true}}, within: 1ms}
      - update: {triggers: [SMF_SELECT_CH], smfSelInfo: {snssai: {sst: 1}, dnn: unheard-of}}
      - expect: {message: AM update, status: 200, answer: {smfSelInfo: {dnn: "*"}}}

  - id: am-target-nssai
    title: A Target NSSAI is answered with its RFSP index
    role: [vpcf, hpcf]
    service: AM policy
    clause: TS 29.507 4.2.3.1
    policy:
      am_policy: {target_rfsp: 9}
    steps:
      - register: {json: {suppFeat: "801", ueAmbr: null}}
      - only_if: {subscribed: TARGET_NSSAI, within: 500ms}
      - update: {triggers: [TARGET_NSSAI], targetSnssais: [{sst: 2}]}
      - expect: {message: AM update, status: 200, answer: {targetRfsp: "*"}}

  - id: am-read
    title: An AM association can be read
    role: [vpcf, hpcf]
    service: AM policy
    clause: TS 29.507 5.3.3.3.1
    steps:
      - register
      - read
      - expect: {message: AM read, status: 200, answer: {suppFeat: "*"}}

  - id: am-relocate
    title: An AM update with a new notification URI gets 200
    role: [vpcf, hpcf]
    service: AM policy
    clause: TS 29.507 4.2.3.1
    steps:
      - register
      - relocate
      - expect: {message: AM update, json: {notificationUri: "*"}, status: 200}

  - id: am-renegotiate
    title: A new AMF that renegotiates gets the features and the whole policy
    role: [vpcf, hpcf]
    service: AM policy
    clause: TS 29.507 4.2.3.4
    steps:
      - register: {json: {suppFeat: "2001", ueAmbr: null}}
      - only_if: {feature: FeatureRenegotiation}
      - relocate
      - update: {triggers: [FEAT_RENEG], suppFeat: "2000"}
      - expect: {message: AM update, status: 200, answer: {suppFeat: "*", rfsp: "*"}}

  - id: am-delete
    title: An AM delete gets 204, and the association is gone
    role: [vpcf, hpcf]
    service: AM policy
    clause: TS 29.507 4.2.5
    steps:
      - register
      - deregister
      - expect: {message: AM delete, status: 204}
      - update: {triggers: [RFSP_CH], rfsp: 2}
      - expect_no: {message: AM update, status: [200, 204]}

  # In the rest, the PCF must act by itself.
  - id: am-notify
    title: A change of policy is notified, after a relocation to the new URI
    role: [vpcf, hpcf]
    service: AM policy
    clause: TS 29.507 4.2.4.2
    steps:
      - register
      - push: {am_policy: {rfsp: 7}}
      - expect: {message: AM notify, status: [200, 204]}
      - {ours_only: true, expect: {message: AM notify, json: {rfsp: 7}, status: 204}}
      - relocate
      - given: {message: AM update, status: 200}
      - push:
          am_policy: {rfsp: 7, triggers: LOC_CH}
          ask: Change the AM policy of $SUPI once more.
      - expect: {message: AM notify, status: [200, 204]}  # The old URI answers 404.
      - {ours_only: true, expect: {message: AM notify, json: {triggers: [LOC_CH]}, status: 200}}

  - id: am-notify-redirected
    title: An AM notification that gets 307 goes to the new URI
    role: [vpcf, hpcf]
    service: AM policy
    clause: TS 29.507 4.2.4.2
    steps:
      - register
      - redirect: notify
      - push: {am_policy: {rfsp: 7}}
      - given: {message: AM notify, status: 307}
      - expect: {message: AM notify, status: [200, 204]}

  - id: am-terminate
    title: A termination request has its cause, and the delete that follows gets 204
    role: [vpcf, hpcf]
    service: AM policy
    clause: TS 29.507 4.2.4.3
    steps:
      - register
      - terminate
      - expect: {message: AM terminate, json: {cause: "*"}, status: 204}
      - expect: {message: AM delete, status: 204}
