extends: default
rules:
  document-start: disable
  line-length: {max: 160}
  # A workflow has the key `on`.
  truthy: {check-keys: false}
