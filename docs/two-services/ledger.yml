# In front of the ledger: checks each request, and keeps the registry of services' keys.
root_uri: http://localhost:${LEDGER_PORT}/broker
listen: 127.0.0.1:${LEDGER_PORT}
key_registry: { services: [billing] }
guard:
  issuers:
    - issuer: billing
      registry: http://localhost:${LEDGER_PORT}/broker
      audience: http://localhost:${LEDGER_PORT}
      single_use: true
  routes:
    - upstream: http://127.0.0.1:${APP_PORT}
      issuers: [billing]
      headers: { iss: X-Service }
      access:
        - allow: { iss: billing }
