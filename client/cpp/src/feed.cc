#include "feed.h"

#include <algorithm>
#include <atomic>
#include <utility>

#include "channel.h"

namespace phasestream::detail {
namespace {

constexpr std::size_t kFirstBlockBytes = 4 << 10;
constexpr std::size_t kLargestBlockBytes = 8 << 20;
// For the blocks of all streams together. Each stream holds two: one being read, one on its way.
constexpr std::size_t kBudgetBytes = 64 << 20;
// Streams that are no longer read may have used the budget up. The others must still get on.
constexpr std::size_t kSpareBlockBytes = 64 << 10;
// A reader waits for a whole block, so the blocks of a slow model stay small.
constexpr Seconds kQuickCall{0.25};
constexpr Seconds kSlowCall{1};

std::atomic<std::size_t> open_feeds{0};
std::atomic<std::size_t> all_held_bytes{0};

std::size_t next_block_bytes(std::size_t bytes, Seconds duration) {
  if (duration < kQuickCall) bytes *= 4;
  if (duration > kSlowCall) bytes /= 2;
  const std::size_t share = kBudgetBytes / (2 * open_feeds);
  const std::size_t left = kBudgetBytes - std::min(kBudgetBytes, all_held_bytes.load());
  bytes = std::min({bytes, share, std::max(left / 4, kSpareBlockBytes)});
  return std::clamp(bytes, kFirstBlockBytes, kLargestBlockBytes);
}

}  // namespace

Feed::Feed(std::shared_ptr<Connection> connection, std::shared_ptr<const Served> served,
           const v1::Session& start)
    : connection_(std::move(connection)),
      served_(std::move(served)),
      origin_(start),
      block_bytes_(kFirstBlockBytes) {
  if (!start.checkpoint().empty()) {
    after_.set_checkpoint(start.checkpoint());
  } else if (start.has_settings()) {
    *after_.mutable_key_with_settings()->mutable_key() = start.key();
    *after_.mutable_key_with_settings()->mutable_settings() = start.settings();
  } else {
    *after_.mutable_key() = start.key();
  }
  after_.set_position(start.position());
  ++open_feeds;
}

Feed::~Feed() {
  --open_feeds;
  hold(0);
  if (!ahead_) return;
  if (forked()) {
    new std::shared_ptr<Fetch>(std::move(ahead_));  // leaked: its locks are the parent's
  } else {
    ahead_->cancel();
  }
}

const v1::Batch* Feed::next() {
  if (batches_read_ == block_.size() && position() < end_) replace_block();
  if (batches_read_ == block_.size()) return nullptr;
  const v1::Batch& batch = block_[batches_read_++];
  checkpoint_before_ = after_.checkpoint();
  after_ = following(batch);
  return &batch;
}

v1::Session Feed::start_at(std::uint64_t position) const {
  v1::Session start = origin_;
  start.set_position(position);
  start.set_checkpoint(position == after_.position() ? after_.checkpoint() : checkpoint_before_);
  return start;
}

void Feed::replace_block() {
  std::shared_ptr<Fetch> fetch;
  const std::string task =
      "cannot get row " + std::to_string(position()) + " of model '" + model().name + "'";
  connection_->persist(task, [&](Seconds limit) {
    // The outcome of a fetch ahead may be hours old, so its failure is never the last word.
    fetch = std::move(ahead_);
    if (fetch && finish(*fetch, limit).ok()) return grpc::Status::OK;
    fetch = fetch_from(after_);
    return finish(*fetch, limit);
  });
  const bool first = block_.empty();
  auto spent = std::exchange(block_, std::move(fetch->batches()));
  batches_read_ = 0;
  hold(block_bytes_);
  block_bytes_ = next_block_bytes(block_bytes_, fetch->duration());
  if (first || block_.empty()) return;  // many sources never need a second block
  const auto request = following(block_.back());
  if (request.position() >= end_) return;
  hold(held_bytes_ + block_bytes_);
  ahead_ = fetch_from(request);
  if (block_bytes_ == kLargestBlockBytes) ahead_->reuse(std::move(spent));
  Fetch::start(ahead_);
}

grpc::Status Feed::finish(Fetch& fetch, Seconds limit) {
  const auto status = fetch.finish(limit);
  end_ = fetch.end().value_or(end_);
  return status;
}

void Feed::hold(std::size_t bytes) { all_held_bytes += bytes - std::exchange(held_bytes_, bytes); }

std::shared_ptr<Fetch> Feed::fetch_from(v1::StreamVariatesRequest request) const {
  const std::size_t columns = model().columns.size();
  const std::uint64_t rows = std::max<std::size_t>(1, block_bytes_ / (columns * sizeof(double)));
  request.set_rows(std::min(rows, end_ - request.position()));
  request.set_accept_retired(true);
  return std::make_shared<Fetch>(connection_, std::move(request), columns);
}

v1::StreamVariatesRequest Feed::following(const v1::Batch& batch) const {
  v1::StreamVariatesRequest request;
  request.set_checkpoint(batch.checkpoint());
  request.set_position(batch.position() + batch.values_size() / model().columns.size());
  return request;
}

}  // namespace phasestream::detail
