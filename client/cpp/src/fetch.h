// One attempt to get a block of rows, in the background or by the reader that needs it.
#ifndef PHASESTREAM_FETCH_H
#define PHASESTREAM_FETCH_H

#include <condition_variable>
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <utility>
#include <vector>

#include "connection.h"

namespace phasestream::detail {

class Fetch {
 public:
  /// `request` has its position and its number of rows set.
  Fetch(std::shared_ptr<Connection> connection, v1::StreamVariatesRequest request,
        std::size_t columns);

  /// Before the call: batches whose memory it may use again. Fresh pages cost more than a copy.
  void reuse(std::vector<v1::Batch> spare) { spare_ = std::move(spare); }

  /// Queues a fetch for the process's few background threads.
  static void start(const std::shared_ptr<Fetch>& fetch);

  /// Waits for the outcome, and makes the call itself if no thread has begun it.
  grpc::Status finish(Seconds limit);

  void cancel();

  /// After a successful finish(): checked, consecutive batches. A fault may have cut them short.
  /// There is at least one, unless the stream ends before them.
  std::vector<v1::Batch>& batches() { return batches_; }

  /// After finish(): the stream's number of rows, if the call ran into its end.
  std::optional<std::uint64_t> end() const { return end_; }

  /// After finish(): how long the call took.
  Seconds duration() const { return duration_; }

 private:
  class Workers;
  void run_once(Seconds limit);
  grpc::Status call();

  const std::shared_ptr<Connection> connection_;
  const v1::StreamVariatesRequest request_;
  const std::size_t columns_;
  grpc::ClientContext context_;
  std::vector<v1::Batch> batches_;
  std::vector<v1::Batch> spare_;
  std::optional<std::uint64_t> end_;
  Seconds duration_{};
  grpc::Status status_;

  std::mutex mutex_;
  std::condition_variable ended_;
  enum class State { kQueued, kRunning, kEnded } state_ = State::kQueued;
};

}  // namespace phasestream::detail

#endif
