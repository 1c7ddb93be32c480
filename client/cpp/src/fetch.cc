#include "fetch.h"

#include <array>
#include <charconv>
#include <cstdlib>
#include <deque>
#include <thread>

#include "channel.h"

namespace phasestream::detail {
namespace {

std::optional<std::uint64_t> announced_end(const grpc::ClientContext& context) {
  const auto& trailers = context.GetServerTrailingMetadata();
  const auto found = trailers.find("phasestream-end");
  if (found == trailers.end()) return std::nullopt;
  std::uint64_t rows = 0;
  const auto parsed = std::from_chars(found->second.begin(), found->second.end(), rows);
  return parsed.ec == std::errc() ? std::optional(rows) : std::nullopt;
}

}  // namespace

// Their number also bounds the calls that a simulation has open, however many streams it reads.
class Fetch::Workers {
 public:
  // Never destroyed, as streams in static objects may be read to the very end. But its threads
  // must leave gRPC and OpenSSL before exit() tears those down.
  static Workers& instance() {
    static Workers* const workers = [] {
      std::atexit([] {
        if (!forked()) instance().stop();
      });
      return new Workers;
    }();
    return *workers;
  }

  void add(const std::shared_ptr<Fetch>& fetch) {
    const std::lock_guard lock(mutex_);
    if (stopped_) return;
    queue_.push_back(fetch);
    if (queue_.size() > idle_ && threads_.size() < running_.size()) {
      threads_.emplace_back([this, slot = threads_.size()] { work(running_[slot]); });
    }
    wake_.notify_one();
  }

 private:
  void work(std::weak_ptr<Fetch>& running) {
    while (const auto fetch = await(running)) fetch->run_once(fetch->connection_->call_limit());
  }

  std::shared_ptr<Fetch> await(std::weak_ptr<Fetch>& running) {
    std::unique_lock lock(mutex_);
    for (;;) {
      ++idle_;
      wake_.wait(lock, [this] { return stopped_ || !queue_.empty(); });
      --idle_;
      if (stopped_) return nullptr;
      running = queue_.front();
      queue_.pop_front();
      if (auto fetch = running.lock()) return fetch;
    }
  }

  void stop() {
    {
      const std::lock_guard lock(mutex_);
      stopped_ = true;
      for (const auto& running : running_) {
        if (const auto fetch = running.lock()) fetch->cancel();
      }
    }
    wake_.notify_all();
    for (auto& thread : threads_) thread.join();
  }

  std::mutex mutex_;
  std::condition_variable wake_;
  std::deque<std::weak_ptr<Fetch>> queue_;
  std::array<std::weak_ptr<Fetch>, 4> running_;
  std::vector<std::thread> threads_;
  std::size_t idle_ = 0;
  bool stopped_ = false;
};

Fetch::Fetch(std::shared_ptr<Connection> connection, v1::StreamVariatesRequest request,
             std::size_t columns)
    : connection_(std::move(connection)), request_(std::move(request)), columns_(columns) {}

void Fetch::start(const std::shared_ptr<Fetch>& fetch) { Workers::instance().add(fetch); }

grpc::Status Fetch::finish(Seconds limit) {
  run_once(limit);
  std::unique_lock lock(mutex_);
  ended_.wait(lock, [this] { return state_ == State::kEnded; });
  return status_;
}

void Fetch::cancel() { context_.TryCancel(); }

void Fetch::run_once(Seconds limit) {
  std::unique_lock lock(mutex_);
  if (state_ != State::kQueued) return;
  state_ = State::kRunning;
  lock.unlock();
  connection_->prepare(context_, limit);
  const auto begun = std::chrono::steady_clock::now();
  auto status = call();
  duration_ = std::chrono::steady_clock::now() - begun;
  lock.lock();
  status_ = std::move(status);
  state_ = State::kEnded;
  ended_.notify_all();
}

grpc::Status Fetch::call() {
  const auto reader = connection_->stub().StreamVariates(&context_, request_);
  std::uint64_t received = 0;
  for (v1::StreamVariatesResponse response; reader->Read(&response);) {
    v1::Batch& batch = *response.mutable_batch();
    const std::size_t values = batch.values_size();
    const std::size_t rows = values / columns_;
    if (batch.position() != request_.position() + received || batch.columns() != columns_ ||
        rows == 0 || rows * columns_ != values || rows > request_.rows() - received ||
        batch.checkpoint().empty()) {
      cancel();
      reader->Finish();
      return {grpc::StatusCode::DATA_LOSS, "it sent other rows than were asked for"};
    }
    received += rows;
    if (batches_.size() < spare_.size()) {
      batches_.emplace_back(std::move(spare_[batches_.size()])).CopyFrom(batch);
    } else {
      batches_.push_back(std::move(batch));
    }
  }
  spare_.clear();
  const auto status = reader->Finish();
  end_ = announced_end(context_);
  if (received > 0 || (end_ && *end_ <= request_.position())) return grpc::Status::OK;
  // gRPC may drop the replies that precede an error, the last rows of a stream among them.
  if (status.ok() || end_) return {grpc::StatusCode::UNAVAILABLE, "it sent no rows"};
  return status;
}

}  // namespace phasestream::detail
