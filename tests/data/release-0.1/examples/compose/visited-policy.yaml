# yaml-language-server: $schema=../policy.schema.json
# After an edit: curl -H "Authorization: Bearer visited-demo" -X POST 127.0.0.1:9090/policy/reload
sections:
  - upsc: 1
    parts:
      - andsp:
          wlansp:
            - id: 1
              priority: 10
              roaming: true
              criteria:
                - {priority: 1, preferred_ssids: visited-wifi}
