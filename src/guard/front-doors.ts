import type { IncomingMessage } from 'node:http';
import type { FastifyInstance } from 'fastify';
import type { GuardSection } from '../config/schema/guard.js';
import type { Core } from '../sessions/core.js';
import { Answers } from './answers.js';
import { createGuard } from './create-guard.js';
import { forwardAuthRoutes } from './forward-auth.js';
import type { GuardedRequest } from './guarded-request.js';
import { IdentityHeaders } from './identity-headers.js';
import type { OpenStreams } from './proxy/open-streams.js';
import { Switchboard } from './switchboard.js';

export interface FrontDoors {
  /** The URL that the router is to see for a request. */
  rewriteUrl(request: IncomingMessage): string;
  register(app: FastifyInstance, streams: OpenStreams): Promise<void>;
  allows(request: GuardedRequest): Promise<boolean>;
}

export function frontDoors(core: Core, settings: GuardSection): FrontDoors {
  const guard = createGuard(core, settings);
  const switchboard = new Switchboard(core, guard.routing);
  const parts = {
    core,
    guard,
    switchboard,
    identity: new IdentityHeaders(core, settings),
    answers: new Answers(core),
  };
  return {
    rewriteUrl: (request) => switchboard.urlFor(request),
    allows: async (request) => (await guard.decide(request)).outcome === 'allow',
    async register(app, streams) {
      await app.register(async (routes) => forwardAuthRoutes(routes, parts), { prefix: core.site.basePath });
      if (settings.routes.some(({ upstream }) => upstream))
        (await import('./proxy/proxy.js')).proxyRoute(app, parts, settings.routes, streams);
    },
  };
}
