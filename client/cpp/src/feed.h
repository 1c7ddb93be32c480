// Keeps one stream supplied with rows.
//
// Each block is a short call of its own from the last checkpoint. So a slow source holds nothing
// on the server, any replica can answer, and resuming after a fault is the ordinary path.
// Blocks grow fourfold from 4 KiB while the server is quick, within a budget for all streams.
#ifndef PHASESTREAM_FEED_H
#define PHASESTREAM_FEED_H

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "fetch.h"

namespace phasestream::detail {

/// What a server says of a model. Model's layout is fixed by the programs compiled against it.
struct Served {
  Model model;
  std::optional<Clock> clock;
  std::vector<std::size_t> identities;
};

class Feed {
 public:
  /// `start` has the key, any settings, the first row wanted and, optionally, a checkpoint at or
  /// before that row.
  Feed(std::shared_ptr<Connection> connection, std::shared_ptr<const Served> served,
       const v1::Session& start);
  Feed(const Feed&) = delete;
  Feed& operator=(const Feed&) = delete;
  ~Feed();

  const Model& model() const { return served_->model; }
  const std::optional<Clock>& clock() const { return served_->clock; }
  const std::vector<std::size_t>& identities() const { return served_->identities; }

  /// The next batch, valid until the next successful call; null at the end of the stream.
  const v1::Batch* next();

  /// The number of the row after the latest batch.
  std::uint64_t position() const { return after_.position(); }

  /// The `start` of a feed that continues at `position`, within the latest batch or at its end.
  v1::Session start_at(std::uint64_t position) const;

 private:
  void replace_block();
  grpc::Status finish(Fetch& fetch, Seconds limit);
  void hold(std::size_t bytes);
  std::shared_ptr<Fetch> fetch_from(v1::StreamVariatesRequest request) const;
  v1::StreamVariatesRequest following(const v1::Batch& batch) const;

  const std::shared_ptr<Connection> connection_;
  const std::shared_ptr<const Served> served_;
  const v1::Session origin_;
  std::string checkpoint_before_;    // leads to the latest batch; empty if the key does
  v1::StreamVariatesRequest after_;  // asks for the rows after it
  std::vector<v1::Batch> block_;
  std::size_t batches_read_ = 0;
  std::uint64_t end_ = UINT64_MAX;  // the stream's number of rows, once it is known
  std::size_t block_bytes_;     // of the next fetch
  std::size_t held_bytes_ = 0;  // of the budget
  std::shared_ptr<Fetch> ahead_;
};

}  // namespace phasestream::detail

#endif
