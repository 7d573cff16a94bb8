groups:
  - name: hashttl
    rules:
      - alert: HashttlExpiryLags
        expr: redis_script_values{key="hashttl_expiry_lag_ms"} > 5000
        for: 2m
        annotations:
          summary: Due fields on {{ $labels.instance }} wait to be deleted. Raise expire-cpu-percent.
      - alert: HashttlSlowConversion
        expr: >-
          redis_script_values{key="hashttl_slowest_conversion_us"} > 100000
          and changes(redis_script_values{key="hashttl_slowest_conversion_us"}[15m]) > 0
        annotations:
          summary: A first TTL held up {{ $labels.instance }}. Its log names the key; use HASHTTL.CONVERT.
      - alert: HashttlMissing
        expr: redis_up == 1 unless on (job, instance) redis_script_values{key="hashttl_hashes"}
        for: 5m
        annotations:
          summary: "{{ $labels.instance }} runs without hashttl, and cannot load or replicate its hashes."
