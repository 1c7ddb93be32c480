#include "feed.h"

#include <algorithm>
#include <atomic>

#include "channel.h"

namespace phasestream::detail {
namespace {

constexpr std::size_t kFirstBlockBytes = 4 << 10;
constexpr std::size_t kLargestBlockBytes = 8 << 20;
// For the blocks of all streams together. Each stream holds two: one being read, one on its way.
constexpr std::size_t kBudgetBytes = 64 << 20;

std::atomic<std::size_t> open_feeds{0};

std::size_t grown(std::size_t block_bytes) {
  const std::size_t share = kBudgetBytes / (2 * open_feeds);
  return std::clamp(std::min(4 * block_bytes, share), kFirstBlockBytes, kLargestBlockBytes);
}

}  // namespace

Feed::Feed(std::shared_ptr<Connection> connection, std::shared_ptr<const Model> model,
           const v1::Session& start)
    : connection_(std::move(connection)),
      model_(std::move(model)),
      key_(start.key()),
      block_bytes_(kFirstBlockBytes) {
  if (start.checkpoint().empty()) {
    *after_.mutable_key() = key_;
  } else {
    after_.set_checkpoint(start.checkpoint());
  }
  after_.set_position(start.position());
  ++open_feeds;
}

Feed::~Feed() {
  --open_feeds;
  if (!ahead_) return;
  if (forked()) {
    new std::shared_ptr<Fetch>(std::move(ahead_));  // leaked: its locks are the parent's
  } else {
    ahead_->cancel();
  }
}

const v1::Batch& Feed::next() {
  if (batches_read_ == block_.size()) replace_block();
  const v1::Batch& batch = block_[batches_read_++];
  checkpoint_before_ = after_.checkpoint();
  after_ = following(batch);
  return batch;
}

v1::Session Feed::start_at(std::uint64_t position) const {
  v1::Session start;
  *start.mutable_key() = key_;
  start.set_position(position);
  start.set_checkpoint(position == after_.position() ? after_.checkpoint() : checkpoint_before_);
  return start;
}

void Feed::replace_block() {
  std::shared_ptr<Fetch> fetch;
  const std::string task =
      "cannot get row " + std::to_string(position()) + " of model '" + model_->name + "'";
  connection_->persist(task, [&](Seconds limit) {
    // The outcome of a fetch ahead may be hours old, so its failure is never the last word.
    fetch = std::move(ahead_);
    if (fetch && fetch->finish(limit).ok()) return grpc::Status::OK;
    fetch = fetch_from(after_);
    return fetch->finish(limit);
  });
  const bool first = block_.empty();
  block_ = std::move(fetch->batches());
  batches_read_ = 0;
  block_bytes_ = grown(block_bytes_);
  if (first) return;  // many sources never need a second block
  ahead_ = fetch_from(following(block_.back()));
  Fetch::start(ahead_);
}

std::shared_ptr<Fetch> Feed::fetch_from(v1::StreamVariatesRequest request) const {
  const std::size_t columns = model_->columns.size();
  request.set_rows(std::max<std::size_t>(1, block_bytes_ / (columns * sizeof(double))));
  request.set_accept_retired(true);
  return std::make_shared<Fetch>(connection_, std::move(request), columns);
}

v1::StreamVariatesRequest Feed::following(const v1::Batch& batch) const {
  v1::StreamVariatesRequest request;
  request.set_checkpoint(batch.checkpoint());
  request.set_position(batch.position() + batch.values_size() / model_->columns.size());
  return request;
}

}  // namespace phasestream::detail
