// Keeps one stream supplied with rows.
//
// Each block is a short call of its own from the last checkpoint. So a slow source holds nothing
// on the server, any replica can answer, and resuming after a fault is the ordinary path.
#ifndef PHASESTREAM_FEED_H
#define PHASESTREAM_FEED_H

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "fetch.h"

namespace phasestream::detail {

class Feed {
 public:
  /// `start` has the key, the first row wanted and, optionally, a checkpoint at or before it.
  Feed(std::shared_ptr<Connection> connection, std::shared_ptr<const Model> model,
       const v1::Session& start);
  Feed(const Feed&) = delete;
  Feed& operator=(const Feed&) = delete;
  ~Feed();

  const Model& model() const { return *model_; }

  /// The next batch, valid until the next successful call.
  const v1::Batch& next();

  /// The number of the row after the latest batch.
  std::uint64_t position() const { return after_.position(); }

  /// The `start` of a feed that continues at `position`, within the latest batch or at its end.
  v1::Session start_at(std::uint64_t position) const;

 private:
  void replace_block();
  std::shared_ptr<Fetch> fetch_from(v1::StreamVariatesRequest request) const;
  v1::StreamVariatesRequest following(const v1::Batch& batch) const;

  const std::shared_ptr<Connection> connection_;
  const std::shared_ptr<const Model> model_;
  const v1::StreamKey key_;
  std::string checkpoint_before_;    // leads to the latest batch; empty if the key does
  v1::StreamVariatesRequest after_;  // asks for the rows after it
  std::vector<v1::Batch> block_;
  std::size_t batches_read_ = 0;
  std::size_t block_bytes_;
  std::shared_ptr<Fetch> ahead_;
};

}  // namespace phasestream::detail

#endif
