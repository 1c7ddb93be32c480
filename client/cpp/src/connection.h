// Calls to one server, and what to do when they fail.
#ifndef PHASESTREAM_CONNECTION_H
#define PHASESTREAM_CONNECTION_H

#include <grpcpp/channel.h>

#include <atomic>
#include <chrono>
#include <functional>
#include <memory>
#include <string>

#include "phasestream/client.h"
#include "phasestream/v1/variate_service.grpc.pb.h"

namespace phasestream::detail {

using Seconds = std::chrono::duration<double>;

class Connection {
 public:
  /// A forked child must not tear gRPC down, so connections are made only here.
  static std::shared_ptr<Connection> make(const Options& options);

  v1::VariateService::Stub& stub() const { return *stub_; }

  /// Gives a call the token and a deadline.
  void prepare(grpc::ClientContext& context, Seconds limit) const;

  /// The longest that one call may take before it is tried anew.
  Seconds call_limit() const;

  /// Repeats `attempt(limit)` with backoff until it succeeds. Throws on a final refusal, and when
  /// the time is up. `task` begins the error's message.
  void persist(const std::string& task, const std::function<grpc::Status(Seconds)>& attempt);

 private:
  explicit Connection(const Options& options);
  std::string advice(const grpc::Status& status) const;

  const Options options_;
  const std::string authorization_;
  const std::shared_ptr<grpc::Channel> channel_;
  const std::unique_ptr<v1::VariateService::Stub> stub_;
  std::atomic<bool> reached_{false};
};

}  // namespace phasestream::detail

#endif
