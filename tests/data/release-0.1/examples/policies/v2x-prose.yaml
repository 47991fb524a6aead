# yaml-language-server: $schema=../policy.schema.json
# For hpcf: V2X and ProSe policy, which goes only to UEs that have the capability.
# All the hex here is filler. Replace it with infos of TS 24.588 and TS 24.555, and with
# NGAP elements of TS 38.413.
sections:
  - upsc: 1
    parts:
      - v2xp:
          - {type: uu, hex: "00ffffffff00"}
  - upsc: 2
    when: {pc5_capability: [NR_PC5, LTE_NR_PC5]}
    parts:
      - v2xp:
          - {type: pc5, hex: "00ffffffff00"}
  - upsc: 3
    parts:
      - prosep:
          - {type: direct_discovery, hex: "00ffffffff"}

n2_pc5:
  - type: v2x
    when: {pc5_capability: [NR_PC5, LTE_NR_PC5]}
    hex: "00000015"
  - type: prose
    hex: "00000037"
