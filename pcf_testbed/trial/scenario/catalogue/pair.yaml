# Our V-PCF and our H-PCF together. `pcf-testbed demo` plays these.
scenarios:
  - id: combined
    title: Home's policy and the visited network's reach the UE in one command
    role: pair
    clause: TS 29.525 4.2.2.2.1.0
    essential: true
    policy:
      home: {sections: [1]}
      visited: {sections: [1]}
    steps:
      - register
      - expect: combined
      - expect: {message: N24 update, nas: complete, status: 200}
      - expect: {holds: [1]}
      - expect: {message: N1MessageNotify, status: 204}

  - id: split
    title: Home's command is too large and is split; the UE rejects one section
    role: pair
    clause: TS 29.525 4.2.2.2.1.0
    policy:
      home:
        sections: [{upsc: 1, size: 40%}, {upsc: 2, size: 40%}, {upsc: 3, size: 40%}]
    steps:
      - misbehave: {rejects: 3}
      - register
      - expect: {message: N1MessageNotify, status: 204, count: 2}
      - expect: {message: N24 update, nas: reject, sections: 3, status: 200}
      - expect: order of home
      - expect: {holds: [1, 2]}

  - id: unreachable
    title: The UE cannot be reached; home is told, and tries again when it is back
    role: pair
    clause: TS 29.525 4.2.2.2.1.0
    steps:
      - register
      - go_unreachable
      - push: {sections: [1]}
      - expect: failure reported
      - expect: {subscribed: CON_STATE_CH}
      - expect: {message: N24 update, json: {connectState: IDLE}, status: 200}
      - connect
      - expect: {message: N24 update, nas: complete, status: 200}
      - expect: {holds: [1]}
      - expect: {message: N1MessageNotify, status: 204}

  - id: vplmn-specific
    title: The visited operator's rule goes home as guidance, and returns as a VPLMN-specific rule
    role: pair
    clause: TS 29.525 4.2.2.2.3.2
    policy:
      visited: &guidance
        ursp_guidance:
          name: edge
          ursp:
            precedence: 1
            traffic: {fqdn: edge.example}
            routes: {precedence: 1, snssai: 9, dnn: edge}
    steps:
      - register: &release-18
          vps_ursp: true
          json:
            suppFeat: "881fe"
            confSnssais: [{configuredSnssai: {sst: 9}, mappedHomeSnssai: {sst: 2}}]
            lboRoamInfo: [{dnn: edge, snssai: {sst: 2}, lboRoamAllowed: true}]
      - expect: {feature: VPLMNSpecificURSP}
      - expect: VPLMN-specific rule
      - expect: {route: {snssai: 2, dnn: edge}, traffic: {fqdn: edge.example}}
      - expect: &reported
          message: N24 notify
          json: {delivReport: {edge: {eventNotifs: [{event: SUCCESS_UE_POL_DEL_SP}]}}}
          status: 204

  - id: vplmn-specific-split
    title: The same in a command that is split; the rule does not travel without its network
    role: pair
    clause: TS 29.525 4.2.2.2.3.2
    policy:
      home:
        sections: [{upsc: 11, size: 60%}, {upsc: 12, size: 60%}]
      visited: *guidance
    steps:
      - register: *release-18
      - expect: VPLMN-specific rule
      - expect: {holds: [11, 12, 57857]}
      - expect: *reported
