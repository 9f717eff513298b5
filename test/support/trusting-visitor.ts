import { send } from './guarded.js';
import { Visitor } from './visitor.js';

/** Visits https on loopback and trusts `ca`, which fetch cannot be told to do. It posts only forms. */
export class TrustingVisitor extends Visitor {
  constructor(private readonly ca: Buffer) {
    super();
  }

  protected override async fetch(url: string, { method, headers, body }: RequestInit) {
    const { port, pathname, search } = new URL(url);
    const type = body ? { 'content-type': 'application/x-www-form-urlencoded' } : {};
    const answer = await send(
      { ca: this.ca, port, path: pathname + search, method, headers: { ...(headers as object), ...type } },
      body?.toString(),
    );
    const lines = Object.entries(answer.headers).flatMap(([name, values]) =>
      [values].flat().map((value): [string, string] => [name, value]),
    );
    return new Response(answer.body, { status: answer.status, headers: lines });
  }
}
