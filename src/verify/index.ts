export type { Algorithm } from './algorithms.js';
export { type AuthOptions, claimsOf } from './bearer.js';
export type { BrokerClaims, TokenKind } from './claims.js';
export { connectAuth } from './connect.js';
export type { ProofRequest } from './dpop.js';
export { VerifyError, type VerifyErrorCode } from './errors.js';
export { fastifyAuth } from './fastify.js';
export type { VerifierOptions } from './options.js';
export { createVerifier, type Verifier } from './verifier.js';
