#ifndef PHASESTREAM_RANDOM_VARIABLE_H
#define PHASESTREAM_RANDOM_VARIABLE_H

#include "ns3/random-variable-stream.h"
#include "ns3/rng-stream.h"

#include <array>
#include <memory>
#include <optional>
#include <phasestream/client.h>
#include <string>

namespace ns3
{

/**
 * One column of a model on a phasestream server, as a random variable:
 * `ns3::PhasestreamRandomVariable[Model=bellcore|Column=gap]`.
 *
 * Its sequence is decided by RngSeed, RngRun and its stream number, like that of any variable.
 * Variables that are given the same stream number read the same rows.
 */
class PhasestreamRandomVariable : public RandomVariableStream
{
  public:
    static TypeId GetTypeId();

    double GetValue() override;

    /** @return The next value, rounded to the nearest integer. */
    uint32_t GetInteger() override;

    /** @return All the columns of the next row, unscaled. It is valid until the next draw. */
    phasestream::Row GetRow();

    /** @return The model's columns, with their units and exact means. */
    const phasestream::Model& GetModel();

    /** @return The index in a row of a column given by its name or its number from 1. */
    std::size_t GetColumnIndex(const std::string& column);

    /** @return The seed and the stream number that `phasestream sample` gives these rows for. */
    std::array<uint64_t, 2> GetKey();

  private:
    void SetModelName(std::string model);
    std::string GetModelName() const;
    void SetServer(std::string server);
    std::string GetServer() const;
    void SetColumn(std::string column);
    std::string GetColumn() const;

    /** Derives the key anew if ns-3's generator has been replaced since the last time. */
    void FollowGenerator();
    void DeriveKey();
    phasestream::Stream& Rows();
    void Open();

    std::string m_model;
    std::string m_server;
    std::string m_column;
    double m_scale{1};

    std::array<unsigned char, sizeof(RngStream)> m_generator{}; //!< as the key's draws left it
    std::array<uint64_t, 2> m_key{};
    std::shared_ptr<phasestream::Client> m_client;
    std::optional<phasestream::Stream> m_rows;
    std::optional<std::size_t> m_columnIndex;
};

} // namespace ns3

#endif
