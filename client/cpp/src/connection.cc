#include "connection.h"

#include <algorithm>
#include <cstdio>
#include <cstring>
#include <random>
#include <sstream>
#include <thread>

#include "channel.h"

namespace phasestream::detail {
namespace {

constexpr Seconds kFirstPause{0.05};
constexpr Seconds kLongestPause{1};
constexpr Seconds kShortestCall{0.5};
// Longer than keepalive takes to find a dead connection, so that a retry gets a new one.
constexpr Seconds kLongestCall{40};
constexpr Seconds kSilence{3};

bool says(const grpc::Status& status, const char* words) {
  return status.error_message().find(words) != std::string::npos;
}

bool may_pass(const grpc::Status& status) {
  if (says(status, "larger than max")) return false;  // gRPC's own RESOURCE_EXHAUSTED
  switch (status.error_code()) {
    case grpc::StatusCode::UNAVAILABLE:
    case grpc::StatusCode::RESOURCE_EXHAUSTED:
    case grpc::StatusCode::CANCELLED:
    case grpc::StatusCode::INTERNAL:
    case grpc::StatusCode::UNKNOWN:
    case grpc::StatusCode::DEADLINE_EXCEEDED:
      return true;
    default:
      return false;
  }
}

std::string reason(const grpc::Status& status) {
  if (status.error_code() == grpc::StatusCode::DEADLINE_EXCEEDED) return "no answer";
  if (status.error_code() == grpc::StatusCode::UNIMPLEMENTED) return "it is no phasestream server";
  // A server that does not know a key with settings sees no key at all.
  if (says(status, "the request has no source")) {
    return "the server is too old for the settings load and start; upgrade it";
  }
  std::string text = status.error_message();
  // Leave out gRPC's account of the addresses that it tried.
  if (const auto last = text.find("last error: "); last != std::string::npos) {
    text.erase(0, last + std::strlen("last error: "));
    if (text.rfind("UNKNOWN: ", 0) == 0) text.erase(0, std::strlen("UNKNOWN: "));
  }
  std::replace(text.begin(), text.end(), '\n', ' ');
  return text.empty() ? "gRPC status " + std::to_string(status.error_code()) : text;
}

std::string spelled(Seconds time) {
  std::ostringstream text;
  text << time.count() << " s";
  return text.str();
}

std::chrono::system_clock::time_point after(Seconds time) {
  using Clock = std::chrono::system_clock;
  return Clock::now() + std::chrono::duration_cast<Clock::duration>(time);
}

// Spreads the retries of the many simulations that one restart cuts off.
Seconds jittered(Seconds pause) {
  std::random_device device;
  return pause * std::uniform_real_distribution<>(0.5, 1)(device);
}

}  // namespace

std::shared_ptr<Connection> Connection::make(const Options& options) {
  if (!(options.connect_timeout > 0 && options.retry_timeout > 0)) {
    throw Error("connect_timeout and retry_timeout must be positive numbers of seconds");
  }
  return {new Connection(options), [](Connection* connection) {
            if (!forked()) delete connection;
          }};
}

Connection::Connection(const Options& options)
    : options_(options),
      authorization_(authorization(options)),
      channel_(shared_channel(options)),
      stub_(v1::VariateService::NewStub(channel_)) {}

void Connection::prepare(grpc::ClientContext& context, Seconds limit) const {
  context.set_deadline(after(limit));
  if (!authorization_.empty()) context.AddMetadata("authorization", authorization_);
}

Seconds Connection::call_limit() const {
  return std::clamp(Seconds(options_.retry_timeout), kShortestCall, kLongestCall);
}

void Connection::persist(const std::string& task,
                         const std::function<grpc::Status(Seconds)>& attempt) {
  refuse_if_forked();
  Seconds patience{reached_ ? options_.retry_timeout : options_.connect_timeout};
  const auto start = std::chrono::steady_clock::now();
  const auto waited = [start] { return Seconds(std::chrono::steady_clock::now() - start); };
  bool announced = false;
  for (Seconds pause = kFirstPause;; pause = std::min(2 * pause, kLongestPause)) {
    const auto status = attempt(std::clamp(patience - waited(), kShortestCall, kLongestCall));
    if (status.ok()) {
      reached_ = true;
      return;
    }
    // A server that is compiling, loading the model or busy has taken the connection.
    if (channel_->GetState(false) == GRPC_CHANNEL_READY) {
      reached_ = true;
      patience = Seconds(options_.retry_timeout);
    }
    const std::string failure = task + " from " + options_.server;
    if (!may_pass(status)) throw Error(failure + ": " + reason(status) + advice(status));
    if (waited() >= patience) {
      throw Error(failure + " within " + spelled(patience) + " (" + reason(status) + ")" +
                  advice(status));
    }
    if (reached_ && !announced && waited() > kSilence) {
      announced = true;
      std::fprintf(stderr, "phasestream: waiting up to %s for the server at %s (%s)\n",
                   spelled(patience).c_str(), options_.server.c_str(), reason(status).c_str());
    }
    const auto until = after(std::min(jittered(pause), patience - waited()));
    // Unless a thread waits on the channel, gRPC moves a reconnection on only every 5 s
    // (grpc/grpc#28866).
    channel_->WaitForConnected(until);
    std::this_thread::sleep_until(until);
  }
}

std::string Connection::advice(const grpc::Status& status) const {
  if (status.error_code() == grpc::StatusCode::UNAUTHENTICATED) {
    return "; set PHASESTREAM_TOKEN_FILE to a file that holds the server's token";
  }
  if (!may_pass(status)) return "";
  if (reached_) return "; check the server, or raise PHASESTREAM_RETRY_TIMEOUT to wait longer";
  if (uses_tls(options_)) {
    return "; check that `phasestream serve` runs there with TLS, that PHASESTREAM_CA_FILE holds the "
           "authority that signed its certificate, and whether it requires a client certificate "
           "(PHASESTREAM_CERT_FILE and PHASESTREAM_KEY_FILE)";
  }
  return "; start `phasestream serve` or set PHASESTREAM_SERVER, and for a server with TLS set "
         "PHASESTREAM_CA_FILE";
}

}  // namespace phasestream::detail
