import type { IncomingHttpHeaders } from 'node:http';
import { text } from 'node:stream/consumers';
import { serve } from '../basics.js';

/** A request, under the public URL that it was sent to. */
export interface Call {
  method: string;
  url: URL;
  /** The URL without its query. */
  endpoint: string;
  query: URLSearchParams;
  form: URLSearchParams;
  headers: IncomingHttpHeaders;
}

export interface Reply {
  status?: number;
  headers?: Record<string, string>;
  /** Text is sent as it is, anything else as JSON. */
  body?: any;
  /** Sends the body and never ends it. */
  stalls?: boolean;
}

type Interceptor = (usual: Reply, call: Call) => Reply | Promise<Reply>;

/** One loopback server that plays several public origins, and whose answers a test can spoil. */
export async function serveOrigins(origins: string[], answer: (call: Call) => Reply | Promise<Reply>) {
  const calls: Call[] = [];
  const interceptors = new Map<string, Interceptor>();

  const server = await serve(async (request, response) => {
    const { headers, method } = request;
    const origin = origins.find((each) => new URL(each).host === headers['x-stand-in-host']);
    if (!origin) return response.writeHead(421).end();
    const url = new URL(origin + request.url);
    const isForm = headers['content-type']?.startsWith('application/x-www-form-urlencoded');
    const form = new URLSearchParams(isForm ? await text(request) : '');
    const call = {
      method: method!,
      url,
      endpoint: origin + url.pathname,
      query: url.searchParams,
      form,
      headers,
    };
    calls.push(call);

    let reply = await answer(call);
    for (const [ending, change] of interceptors) {
      if (call.endpoint.endsWith(ending)) reply = await change(reply, call);
    }
    const { status = 200, body = '' } = reply;
    response.writeHead(status, { 'content-type': 'application/json', ...reply.headers });
    response[reply.stalls ? 'write' : 'end'](typeof body === 'string' ? body : JSON.stringify(body));
  });

  return {
    ...server,
    /** For `startBroker`. */
    origins: Object.fromEntries(origins.map((origin) => [origin, server.url])),
    callsTo: (ending: string) => calls.filter(({ endpoint }) => endpoint.endsWith(ending)),
    /** Changes the answers of the endpoint that ends so, until the returned function is called. */
    intercept(ending: string, change: Interceptor | Reply) {
      interceptors.set(ending, typeof change === 'function' ? change : () => change);
      return () => void interceptors.delete(ending);
    },
  };
}
