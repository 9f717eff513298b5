# Beside the billing service: signs what it sends to the ledger.
listen: unix:${DATA_DIR}/broker.sock
signer:
  listen: 127.0.0.1:${SIGNER_PORT}
  issuer: billing
  hosts: ["localhost:${LEDGER_PORT}"]
  registry: http://localhost:${LEDGER_PORT}/broker
