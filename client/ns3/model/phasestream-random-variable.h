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

    /**
     * @return The next value. After a schedule has ended, a gap is so long, in the unit of
     *         the others, that the next event never comes, and another column is fatal.
     */
    double GetValue() override;

    /** @return The next value, rounded to the nearest integer. */
    uint32_t GetInteger() override;

    /** @return All the columns of the next row, unscaled. It is valid until the next draw. */
    phasestream::Row GetRow();

    /** @return Whether the model's schedule has ended, so that there is no next row. */
    bool HasEnded();

    /** Warns if this factor on this column also stretches the model's day. */
    void WarnIfStretched(std::size_t column, double factor);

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
    void SetScale(double scale);
    double GetScale() const;
    void SetLoad(double load);
    double GetLoad() const;
    void SetStart(std::string start);
    std::string GetStart() const;

    /** Whether Stream and Antithetic have not been set since PrepareColumn(). */
    bool IsUnchanged() const;
    const void* InheritedBytes() const;
    void PrepareColumn();
    /** Derives the key anew if ns-3's generator has been replaced since the last time. */
    void FollowGenerator();
    void DeriveKey();
    phasestream::Stream& Rows();
    void Open();
    /** Lets the next draw open the stream with a changed setting. */
    void Reopen(const std::string& attribute);
    void RefuseAntithetic() const;
    double ValueAfterEnd();
    [[noreturn]] void StopAtEnd(const std::string& trouble) const;

    std::string m_model;
    std::string m_server;
    std::string m_column;
    double m_scale{1};
    phasestream::Settings m_settings;

    std::array<unsigned char, sizeof(RngStream)> m_generator{}; //!< as the key's draws left it
    std::array<unsigned char, sizeof(RandomVariableStream) - sizeof(Object)> m_inherited{};
    const void* m_generatorAddress{nullptr};
    std::array<uint64_t, 2> m_key{};
    std::shared_ptr<phasestream::Client> m_client;
    std::optional<phasestream::Stream> m_rows;
    std::optional<std::size_t> m_columnIndex;
    std::optional<double> m_endSeconds; //!< when the first gap after the end was drawn
};

} // namespace ns3

#endif
