# Each entry becomes a variable of the workers. Fill in a copy, and keep that out of version control.
apiVersion: v1
kind: Secret
metadata:
  name: streamboot
stringData:
  STREAMBOOT_SECURITY_PROTOCOL: SASL_SSL
  STREAMBOOT_SASL_MECHANISM: SCRAM-SHA-512
  STREAMBOOT_SASL_USERNAME: streamboot
  STREAMBOOT_SASL_PASSWORD: replace-me
