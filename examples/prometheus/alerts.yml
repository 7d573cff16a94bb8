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
          summary: >-
            A first TTL held up {{ $labels.instance }}, whose log names the key. Run HASHTTL.CONVERT
            ahead of time, and at a quiet one: it blocks the server too if another module is loaded,
            if maxmemory is near, and before Redis 7.0.12.
      - alert: HashttlMissing
        expr: redis_up{hashttl="expected"} == 1 unless on (job, instance) redis_script_values{key="hashttl_hashes"}
        for: 5m
        annotations:
          summary: "{{ $labels.instance }} runs without hashttl, and cannot load or replicate its hashes."
      - alert: HashttlDropsCommands
        expr: redis_unexpected_error_replies{hashttl="expected"} > 0
        annotations:
          summary: >-
            {{ $labels.instance }} has dropped commands from its primary or its AOF. Do not fail over
            to it; run hashttl-check.
      - alert: HashttlEntriesHeld
        expr: redis_script_values{key="hashttl_stream_entries_held"} > 0
        for: 2m
        annotations:
          summary: Expired fields on {{ $labels.instance }} cannot go to their stream. HASHTTL.DOCTOR says why.
      - alert: HashttlEntriesTrimmed
        expr: increase(redis_script_values{key="hashttl_stream_entries_trimmed_unacked"}[15m]) > 0
        annotations:
          summary: An expiry stream on {{ $labels.instance }} is full, and loses its oldest entries, read or not.
      - alert: HashttlStreamOverBound
        expr: redis_script_values{key=~"hashttl_over_bound:.*"}
        for: 5m
        annotations:
          summary: >-
            An expiry stream on {{ $labels.instance }} has grown to {{ $value }} entries, since a
            consumer group does not acknowledge them ({{ $labels.key }}).
      - alert: HashttlStreamsDiffer
        expr: redis_script_values{key="hashttl_stream_entries_mismatched"} > 0
        annotations:
          summary: >-
            The expiry streams of {{ $labels.instance }} differ from those of its primary or its AOF.
            Do not fail over to it before it has made a full sync.
