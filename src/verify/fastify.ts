import { type AuthOptions, authenticate, type BearerRequest, refusalFor, verifierOf } from './bearer.js';
import type { BrokerClaims } from './claims.js';

// The parts of Fastify in use, spelt out so that the package's types do not need Fastify installed.
interface FastifyRequest extends BearerRequest {
  auth: BrokerClaims | null;
  routeOptions: { config?: { auth?: unknown } };
  log: { error(details: object, message: string): void };
}

interface FastifyReply {
  code(status: number): FastifyReply;
  headers(values: Record<string, string>): FastifyReply;
  send(body: string): unknown;
}

interface FastifyScope {
  hasRequestDecorator(name: string): boolean;
  decorateRequest(name: string, value: null): unknown;
  addHook(
    name: 'onRequest',
    hook: (request: FastifyRequest, reply: FastifyReply, done: () => void) => void,
  ): unknown;
}

/**
 * A Fastify plugin that guards every route of the scope it is registered in and sets `request.auth`
 * to the claims. A route opts out with `config: { auth: false }`.
 */
export async function fastifyAuth(instance: object, options: AuthOptions): Promise<void> {
  const scope = instance as FastifyScope;
  const verifier = verifierOf(options);
  if (!scope.hasRequestDecorator('auth')) scope.decorateRequest('auth', null);

  // With a callback, a refused request cannot go on to its handler, however the reply ends.
  scope.addHook('onRequest', (request, reply, done) => {
    if (request.routeOptions.config?.auth === false) return done();
    authenticate(verifier, request).then(
      (claims) => {
        request.auth = claims;
        done();
      },
      (error: unknown) => {
        const { status, headers, body } = refusalFor(error);
        if (status === 503) request.log.error({ err: error }, 'Could not check the token');
        reply.code(status).headers(headers).send(body);
      },
    );
  });
}

// Without skip-override, Fastify gives the plugin a scope of its own and the hook guards nothing.
Object.assign(fastifyAuth, {
  [Symbol.for('skip-override')]: true,
  [Symbol.for('fastify.display-name')]: 'jwt-broker-verify',
});
