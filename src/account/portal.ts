import type { FastifyInstance } from 'fastify';
import { compileAccess } from '../rules/access.js';
import { type Core, currentSession } from '../sessions/core.js';
import { sendPage } from '../web/pages.js';
import { forMembers } from './member.js';

export function portalRoute(app: FastifyInstance, core: Core): void {
  const links = core.config.ui.links.map(({ access, ...link }) => ({
    link,
    judge: Array.isArray(access) ? compileAccess(access) : undefined,
  }));

  const show = forMembers(core, '/', (request, reply, { account, claims, isAdmin }) => {
    const facts = { claims, request: core.clients.factsOf(request.raw) };
    const theirs = links.filter(({ judge }) => judge?.(facts).allowed ?? true).map(({ link }) => link);
    return sendPage(reply, 'portal', { account, isAdmin, links: theirs }, { postsBack: true });
  });
  app.get('/', async (request, reply) =>
    (await currentSession(core, request)) ? show(request, reply) : reply.redirect(core.site.url('/login')),
  );
}
