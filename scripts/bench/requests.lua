-- Sends the requests of a file in turn, and checks each answer against them.
-- A record is "<expected>\t<request>\0", where <expected> is the status and the e-mail address that must come back.
local threads = {}

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  requests, expected, awaited, wrong, position, sent = {}, {}, {}, 0, 0, 0
  for outcome, text in io.open(args[1]):read("*a"):gmatch("([^\t]*)\t([^%z]*)%z") do
    table.insert(requests, text)
    table.insert(expected, outcome)
    awaited[outcome] = 0
  end
  available = #requests
end

function request()
  position, sent = position % #requests + 1, sent + 1
  awaited[expected[position]] = awaited[expected[position]] + 1
  return requests[position]
end

-- wrk does not say which request an answer is for, so it must fit one of those that are under way.
function response(status, headers)
  local outcome = status .. " " .. (headers["X-Auth-Request-Email"] or headers["x-auth-request-email"] or "")
  if (awaited[outcome] or 0) > 0 then
    awaited[outcome] = awaited[outcome] - 1
  else
    wrong, example = wrong + 1, outcome
  end
end

function done(summary, latency)
  local thread, errors = threads[1], summary.errors
  io.write(string.format(
    '\n{"answers":%d,"seconds":%f,"p99":%f,"wrong":%d,"broken":%d,"repeated":%s,"example":"%s"}\n',
    summary.requests, summary.duration / 1e6, latency:percentile(99) / 1000, thread:get("wrong"),
    errors.connect + errors.read + errors.write + errors.timeout,
    tostring(thread:get("sent") > thread:get("available")), thread:get("example") or ""))
end
