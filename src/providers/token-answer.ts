import { isTree } from '../config/tree.js';
import type { Json } from './api.js';
import { ProviderError } from './provider.js';

const FACEBOOK_THROTTLED = new Set<unknown>([4, 17]);

function parse(text: string): Json {
  try {
    const body: unknown = JSON.parse(text);
    return isTree(body) ? body : {};
  } catch {
    return Object.fromEntries(new URLSearchParams(text));
  }
}

/**
 * Brings a token endpoint's answer into the standard's shape, which openid-client insists on. Providers send
 * forms, errors with status 200, errors as objects, nulls and no token type.
 */
export async function repairTokenAnswer(response: Response, keepIdToken: boolean): Promise<Response> {
  const body = parse(await response.text());
  const { error } = body;
  if (
    response.status >= 500 ||
    response.status === 429 ||
    (isTree(error) && FACEBOOK_THROTTLED.has(error.code))
  ) {
    throw new ProviderError(
      'unavailable',
      `its token endpoint is failing or throttled (HTTP ${response.status})`,
    );
  }
  if (error) {
    const standard = isTree(error)
      ? { error: String(error.type ?? 'error'), error_description: String(error.message ?? '') }
      : { error: String(error), error_description: String(body.error_description ?? '') };
    return Response.json(standard, { status: 400 });
  }
  if (response.status !== 200)
    throw new ProviderError('rejected', `its token endpoint answered HTTP ${response.status}`);

  return Response.json({
    access_token: body.access_token,
    refresh_token: (typeof body.refresh_token === 'string' && body.refresh_token) || undefined,
    token_type: /^dpop$/i.test(String(body.token_type)) ? 'dpop' : 'bearer',
    expires_in: Number(body.expires_in) > 0 ? Number(body.expires_in) : undefined,
    scope: Array.isArray(body.scope) ? body.scope.join(' ') : (body.scope ?? undefined),
    // Without an issuer's keys an ID token cannot be checked, so it is not read at all.
    id_token: keepIdToken ? body.id_token : undefined,
  });
}
