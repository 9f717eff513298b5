import { type AuthOptions, authenticate, type BearerRequest, refusalFor, verifierOf } from './bearer.js';

interface ConnectResponse {
  statusCode: number;
  readonly headersSent: boolean;
  setHeader(name: string, value: string): unknown;
  end(body: string): unknown;
}

type ConnectMiddleware = (request: BearerRequest, response: ConnectResponse, next: () => void) => void;

/**
 * Middleware for Express, Connect and `node:http` that sets `req.auth` to the claims.
 * It answers every failure itself, because a hand-written `next` may ignore an error argument.
 */
export function connectAuth(options: AuthOptions): ConnectMiddleware {
  const verifier = verifierOf(options);
  return (request, response, next) => {
    authenticate(verifier, request).then(
      (claims) => {
        Object.assign(request, { auth: claims });
        next();
      },
      (error: unknown) => refuse(response, error),
    );
  };
}

function refuse(response: ConnectResponse, error: unknown): void {
  const { status, headers, body } = refusalFor(error);
  // Connect has no logger; Express reports its own faults the same way.
  if (status === 503) console.error(error);
  // Other middleware, such as a timeout, may have answered while the keys were fetched.
  if (response.headersSent) return;
  response.statusCode = status;
  for (const [name, value] of Object.entries(headers)) response.setHeader(name, value);
  response.end(body);
}
