// Reads seeded streams of correlated variates from a phasestream server.
#ifndef PHASESTREAM_CLIENT_H
#define PHASESTREAM_CLIENT_H

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

#define PHASESTREAM_API __attribute__((visibility("default")))

namespace phasestream {

namespace detail {
class Feed;
struct Catalogue;
}  // namespace detail

/// Every failure. what() is one line that says what went wrong and what to do.
class PHASESTREAM_API Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// A read after the last row. Only the streams of a schedule that ends have a last row.
class PHASESTREAM_API EndOfStream : public Error {
 public:
  using Error::Error;
};

/// How to reach a server.
struct PHASESTREAM_API Options {
  std::string server = "127.0.0.1:50051";  ///< HOST:PORT or unix:PATH
  bool tls = false;                        ///< Any of the next three also turns TLS on.
  std::string ca_file;                     ///< PEM roots to trust; default: the system's
  std::string cert_file;                   ///< PEM certificate for mutual TLS
  std::string key_file;                    ///< its private key
  std::string token_file;                  ///< holds the bearer token
  double connect_timeout = 5;              ///< seconds to wait for the first connection
  double retry_timeout = 120;              ///< seconds to wait for a server that was lost

  /// The defaults, overridden by PHASESTREAM_SERVER, PHASESTREAM_TLS, PHASESTREAM_CA_FILE...
  static Options from_environment();
};

struct Column {
  std::string name;
  std::string unit;                 ///< empty if unknown
  std::vector<std::string> labels;  ///< of text categories: the value i stands for labels[i]
  double mean = 0;                  ///< exact, before scaling
  double variance = 0;
};

/// A served model.
struct PHASESTREAM_API Model {
  std::string name;
  std::string digest;   ///< of the content that decides the values
  std::string process;  ///< such as "CHEP(20,10,7)"
  std::uint32_t generator = 0;
  std::vector<Column> columns;

  /// The index, from 0, of a column given by its name or by its number from 1 ("2").
  std::size_t column(const std::string& name_or_number) const;
};

/// Says how a model's arrival rate follows the time of day, or a schedule.
struct Clock {
  std::size_t column = 0;  ///< the index of the gaps in a row
  double period = 0;       ///< in the unit of the gaps; 0 for a schedule, which does not repeat
  bool ends = false;       ///< whether streams end with the schedule
  double start = 0;        ///< the time at which a stream begins by default
};

/// Settings of one stream. The server applies them, and checkpoints keep them.
struct Settings {
  double load = 1;    ///< multiplies the arrival rate; a day keeps its length
  std::string start;  ///< "08:00", "Mon 08:00" or a number such as "3600"; empty: the model's own
};

/// One row's scaled values. It is valid until its stream is read again or destroyed.
class Row {
 public:
  std::size_t size() const { return size_; }

  double operator[](std::size_t column) const {
    if (column >= size_) throw Error("the row has no column of index " + std::to_string(column));
    return values_[column] * factors_[column];
  }

 private:
  friend class Stream;
  Row(const double* values, const double* factors, std::size_t size)
      : values_(values), factors_(factors), size_(size) {}

  const double* values_;
  const double* factors_;
  std::size_t size_;
};

/// A cursor on one stream, for one thread at a time. It may outlive its client.
///
/// A read that throws leaves the cursor where it was, so it can be tried again.
class PHASESTREAM_API Stream {
 public:
  Stream(Stream&&) noexcept;
  Stream& operator=(Stream&&) noexcept;
  ~Stream();

  /// The next row. Throws EndOfStream if there is none.
  Row next_row() {
    if (cursor_ == end_) refill();
    const Row row(cursor_, factors_.data(), factors_.size());
    cursor_ += row.size();
    return row;
  }

  /// The first column of the next row: the gap, in a model that has one.
  double next() { return next_row()[0]; }

  /// Whether the last row has been read. It may ask the server, and so counts as a read.
  bool ended() { return cursor_ == end_ && !try_refill(); }

  /// From now on, multiplies a column by `factor`, in place of any earlier factor. To change the
  /// arrival rate use Settings::load, because a factor on the gaps also stretches a model's day.
  Stream& scale(const std::string& column, double factor);

  /// The number of the next row, from 0.
  std::uint64_t position() const;

  /// The exact position, settings and scale factors, as bytes for Client::resume. Needs no server.
  std::string checkpoint() const;

  const Model& model() const;

  /// Empty if the model's arrival rate does not change with time.
  std::optional<Clock> clock() const;

  /// The indices of the columns that name who sent each event, or what it asked for. Their values
  /// are whole numbers below 2^53, of which new ones may come for ever.
  const std::vector<std::size_t>& identities() const;

 private:
  friend class Client;
  explicit Stream(std::unique_ptr<detail::Feed> feed);
  detail::Feed& feed() const;
  bool try_refill();
  void refill();

  const double* cursor_ = nullptr;
  const double* end_ = nullptr;
  std::vector<double> factors_;
  std::unique_ptr<detail::Feed> feed_;
};

/// Opens streams. It is thread-safe and cheap to copy, and clients with the same address and
/// credentials share one channel.
///
/// A client looks each model up once, so all its streams of one name have the same content.
class PHASESTREAM_API Client {
 public:
  /// Reads the credential files, but does not contact the server yet.
  explicit Client(const Options& options = Options::from_environment());

  /// Options::from_environment() with another address, unless `server` is empty.
  explicit Client(const std::string& server);

  Model model(const std::string& name) const;

  /// A stream at row 0. Different stream numbers give independent streams.
  Stream open(const std::string& model, std::uint64_t seed, std::uint64_t stream = 0) const;

  /// The same with a load or a start. If the server refuses them, the first read throws.
  Stream open(const std::string& model, std::uint64_t seed, std::uint64_t stream,
              const Settings& settings) const;

  /// Continues from Stream::checkpoint, on any server that holds the same content.
  Stream resume(const std::string& checkpoint) const;

 private:
  std::shared_ptr<detail::Catalogue> catalogue_;
};

}  // namespace phasestream

#endif
