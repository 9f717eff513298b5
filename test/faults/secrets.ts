import { text } from 'node:stream/consumers';
import { serve } from '../support/basics.js';
import { send } from '../support/guarded.js';

const SECRET_NAME = /token|code|secret|password|state|nonce|key|ticket|otp|broker_|assertion/i;
const PUBLIC_NAME = /_(type|method|challenge|uri)$/;
const NAMED_VALUES = [
  // Queries, forms and cookies; JSON; hidden fields.
  /(?:^|[?&#\s;])([\w-]+)=([^&#\s;"'<]+)/g,
  /"(\w+)":\s*"([^"]+)"/g,
  /name="(\w+)" value="([^"]+)"/g,
];
/** Parsers quote a few characters of what they cannot read, so a piece of a secret counts too. */
const PIECE = 10;
const SHORTEST = 6;

function decoded(value: string) {
  try {
    return decodeURIComponent(value.replaceAll('+', ' '));
  } catch {
    return value;
  }
}

/** The secrets of a run, each with the name that it first went by. */
export class Secrets {
  readonly #names = new Map<string, string>();

  get names() {
    return [...new Set(this.#names.values())].sort();
  }

  /** For what the traffic does not show. */
  add(name: string, value: string) {
    if (value.length >= SHORTEST && !this.#names.has(value)) this.#names.set(value, name);
    return value;
  }

  collectFrom(traffic: string) {
    for (const pattern of NAMED_VALUES) {
      for (const [, name, raw] of traffic.matchAll(pattern)) {
        const value = decoded(raw);
        if (SECRET_NAME.test(name) && !PUBLIC_NAME.test(name)) this.add(name, value);
        // A URL within a URL.
        else if (value.includes('?')) this.collectFrom(value);
      }
    }
    for (const [, scheme, value] of traffic.matchAll(/^authorization: (\w+) (.+)$/gim)) {
      this.add(scheme, value);
      if (scheme === 'Basic') this.add(scheme, Buffer.from(value, 'base64').toString().replace(/^.*?:/, ''));
    }
    for (const [token] of traffic.matchAll(/eyJ[\w-]+\.[\w-]*\.[\w.-]+/g)) this.add('JWT', token);
  }

  /** Stands in front of a server on loopback, and collects from all that passes either way. */
  async tap(port: number) {
    const lines = (headers: object) =>
      Object.entries(headers).flatMap(([name, values]) =>
        [values].flat().map((value) => `${name}: ${value}`),
      );
    return serve(async (request, response) => {
      const { method, url: path, headers } = request;
      const body = await text(request);
      this.collectFrom([path, ...lines(headers), body].join('\n'));
      const answer = await send({ port, method, path, headers }, body).catch(() => undefined);
      if (!answer) return void response.destroy();
      this.collectFrom([...lines(answer.headers), answer.body].join('\n'));
      response.writeHead(answer.status, answer.headers).end(answer.body);
    });
  }

  /** Each secret of which the log holds a piece, as it is or encoded, with that line. */
  foundIn(log: string) {
    const lines = log.split('\n');
    const pieces = new Map<string, string>();
    for (const line of lines)
      for (let at = 0; at + PIECE <= line.length; at++) pieces.set(line.slice(at, at + PIECE), line);
    const lineWith = (form: string) => {
      // A few digits could be part of any time.
      if (form.length < PIECE)
        return lines.find((line) =>
          ` ${line} `.replace(/\W/g, ' ').includes(` ${form.replace(/\W/g, ' ')} `),
        );
      for (let at = 0; at + PIECE <= form.length; at++) {
        const line = pieces.get(form.slice(at, at + PIECE));
        if (line) return line;
      }
    };
    return [...this.#names].flatMap(([whole, name]) => {
      // An API key begins with its id, which is logged so that the key can be revoked.
      const value = whole.replace(/^jbk_[0-9a-f]+_/, '');
      const forms = [value, encodeURIComponent(value), Buffer.from(value).toString('base64url')];
      const line = forms.map(lineWith).find(Boolean);
      return line ? [{ name, value, line }] : [];
    });
  }
}
