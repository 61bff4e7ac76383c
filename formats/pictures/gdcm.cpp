#include "formats/pictures/dicom.h"

#include <gdcmImageReader.h>
#include <gdcmStringFilter.h>
#include <gdcmTrace.h>
#include <gdcmUIDGenerator.h>
#include <gdcmWriter.h>

#include <algorithm>
#include <cmath>
#include <cstring>
#include <filesystem>
#include <gdcmSequenceOfItems.h>
#include <sstream>

namespace {

using gdcm::Tag;
using gdcm::VR;

void silence() {
    gdcm::Trace::SetWarning(false);
    gdcm::Trace::SetError(false);
}

std::string text_of(const gdcm::File &file, uint16_t group, uint16_t element) {
    gdcm::StringFilter filter;
    filter.SetFile(file);
    return file.GetDataSet().FindDataElement(Tag(group, element))
               ? filter.ToString(Tag(group, element))
               : "";
}

/* The values of an element, or `absent` if it has fewer than that holds. */
std::vector<double> numbers_of(const gdcm::File &file, uint16_t group, uint16_t element,
                               const std::vector<double> &absent) {
    std::string text = text_of(file, group, element);
    std::replace(text.begin(), text.end(), '\\', ' ');
    std::istringstream stream(text);
    stream.imbue(std::locale::classic());
    std::vector<double> values;
    for (double value; stream >> value;)
        values.push_back(value);
    return values.size() >= absent.size() ? values : absent;
}

/* Private elements lose their types in the implicit syntax, so these go by the bytes. */
std::string bytes_of(const gdcm::File &file, uint16_t group, uint16_t element) {
    const gdcm::ByteValue *value =
        file.GetDataSet().GetDataElement(Tag(group, element)).GetByteValue();
    return value && value->GetPointer() ? std::string(value->GetPointer(), value->GetLength()) : "";
}

template <typename Stored>
double private_number(const gdcm::File &file, uint16_t group, uint16_t element, size_t count = 1,
                      size_t index = 0) {
    std::string bytes = bytes_of(file, group, element);
    VR::VRType type = file.GetDataSet().GetDataElement(Tag(group, element)).GetVR();
    if (type != VR::INVALID && type != VR::UN && type != VR::OB)
        return numbers_of(file, group, element, std::vector<double>(count, NAN))[index];
    Stored stored;
    if (bytes.size() != count * sizeof stored)
        return NAN;
    std::memcpy(&stored, &bytes[index * sizeof stored], sizeof stored);
    return stored;
}

double private_decimal(const gdcm::File &file, uint16_t group, uint16_t element) {
    std::istringstream stream(bytes_of(file, group, element));
    stream.imbue(std::locale::classic());
    double value;
    return stream >> value ? value : private_number<float>(file, group, element);
}

template <size_t Size>
void private_word(const gdcm::File &file, uint16_t group, uint16_t element, char (&word)[Size]) {
    std::string text = bytes_of(file, group, element);
    snprintf(word, Size, "%s", text.substr(0, text.find_last_not_of(' ') + 1).c_str());
}

void describe_projection(const gdcm::File &file, tq_projection_tags *tags) {
    tags->rows = private_number<uint16_t>(file, 0x7029, 0x1010);
    tags->columns = private_number<uint16_t>(file, 0x7029, 0x1011);
    tags->spacing = private_number<float>(file, 0x7029, 0x1002);
    tags->row_spacing = private_number<float>(file, 0x7029, 0x1006);
    tags->angle = private_number<float>(file, 0x7031, 0x1001);
    tags->position = private_number<float>(file, 0x7031, 0x1002);
    tags->source_to_axis = private_number<float>(file, 0x7031, 0x1003);
    tags->source_to_detector = private_number<float>(file, 0x7031, 0x1031);
    tags->central_column = private_number<float>(file, 0x7031, 0x1033, 2, 0);
    tags->central_row = private_number<float>(file, 0x7031, 0x1033, 2, 1);
    tags->spot_angle = private_number<float>(file, 0x7033, 0x100b);
    tags->spot_position = private_number<float>(file, 0x7033, 0x100c);
    tags->spot_radius = private_number<float>(file, 0x7033, 0x100d);
    tags->water = private_decimal(file, 0x7041, 0x1001);
    private_word(file, 0x7029, 0x100b, tags->shape);
    private_word(file, 0x7033, 0x100e, tags->focal_spot);
    private_word(file, 0x7037, 0x1009, tags->scan);
    private_word(file, 0x7037, 0x100a, tags->beam);
    private_word(file, 0x7039, 0x1009, tags->logarithm);
}

void describe(const gdcm::File &file, tq_dicom_header *header) {
    auto number = [&](uint16_t group, uint16_t element, double absent) {
        return std::clamp(numbers_of(file, group, element, {absent})[0], -1e9, 1e9);
    };
    header->frames = static_cast<int64_t>(std::max(1.0, number(0x28, 0x08, 1)));
    header->rows = static_cast<int64_t>(number(0x28, 0x10, 0));
    header->cols = static_cast<int64_t>(number(0x28, 0x11, 0));
    header->samples = static_cast<int>(number(0x28, 0x02, 1));
    header->pixel_size = number(0x28, 0x30, 0);
    auto at = numbers_of(file, 0x20, 0x32, {0, 0, number(0x20, 0x13, 0)});
    auto u = numbers_of(file, 0x20, 0x37, {1, 0, 0, 0, 1, 0});
    header->position = at[0] * (u[1] * u[5] - u[2] * u[4]) + at[1] * (u[2] * u[3] - u[0] * u[5]) +
                       at[2] * (u[0] * u[4] - u[1] * u[3]);
    describe_projection(file, &header->projection);
    if (!std::isnan(header->projection.angle))
        header->position = number(0x20, 0x13, 0);
    snprintf(header->series, sizeof header->series, "%s", text_of(file, 0x20, 0x0e).c_str());
}

struct Scale {
    double slope, intercept;
};

/* Puts an item of a sequence, counted from 0, into the place of the data set, if there is one. */
bool enter(gdcm::File &file, const gdcm::DataSet &outer, const Tag &tag, size_t index) {
    auto items = outer.FindDataElement(tag) ? outer.GetDataElement(tag).GetValueAsSQ() : nullptr;
    if (!items || index >= items->GetNumberOfItems())
        return false;
    file.SetDataSet(gdcm::DataSet(items->GetItem(index + 1).GetNestedDataSet()));
    return true;
}

/* An enhanced image has a scale for each frame, or one for all, among its functional groups. */
Scale scale_of(const gdcm::ImageReader &reader, size_t frame) {
    const Tag per_frame(0x5200, 0x9230), shared(0x5200, 0x9229), transformation(0x28, 0x9145);
    Scale scale = {reader.GetImage().GetSlope(), reader.GetImage().GetIntercept()};
    for (const Tag &groups : {shared, per_frame}) {
        gdcm::SmartPointer<gdcm::File> part = new gdcm::File;
        if (enter(*part, reader.GetFile().GetDataSet(), groups, groups == shared ? 0 : frame) &&
            enter(*part, part->GetDataSet(), transformation, 0))
            scale = {numbers_of(*part, 0x28, 0x1053, {1})[0],
                     numbers_of(*part, 0x28, 0x1052, {0})[0]};
    }
    return scale;
}

template <typename Stored>
void rescale(const gdcm::ImageReader &reader, const std::vector<char> &bytes, float *values) {
    size_t pixels = size_t{reader.GetImage().GetRows()} * reader.GetImage().GetColumns();
    Scale scale = {};
    for (size_t k = 0; k < bytes.size() / sizeof(Stored); k++) {
        Stored stored;
        if (k % pixels == 0)
            scale = scale_of(reader, k / pixels);
        std::memcpy(&stored, &bytes[k * sizeof stored], sizeof stored);
        values[k] = static_cast<float>(stored * scale.slope + scale.intercept);
    }
}

bool decode(const char *path, const gdcm::ImageReader &reader, float *values, int64_t count) {
    const gdcm::Image &image = reader.GetImage();
    const gdcm::PixelFormat &format = image.GetPixelFormat();
    size_t size = format.GetBitsAllocated() / 8U, length = size * static_cast<size_t>(count);
    const gdcm::TransferSyntax &syntax = reader.GetFile().GetHeader().GetDataSetTransferSyntax();
    /* GDCM pads a truncated file with zeros. */
    if (!syntax.IsEncapsulated() && !syntax.IsEncoded()) {
        gdcm::Reader head;
        head.SetFileName(path);
        if (!head.ReadUpToTag(Tag(0x7fe0, 0x10), {Tag(0x7fe0, 0x10)}) ||
            std::filesystem::file_size(path) < head.GetStreamCurrentPosition() + length)
            return false;
    }
    std::vector<char> bytes(length);
    if (image.GetBufferLength() != length || !image.GetBuffer(bytes.data()))
        return false;
    bool is_signed = format.GetPixelRepresentation() != 0;
    if (size == 1)
        (is_signed ? rescale<int8_t> : rescale<uint8_t>)(reader, bytes, values);
    else if (size == 2)
        (is_signed ? rescale<int16_t> : rescale<uint16_t>)(reader, bytes, values);
    else if (size == 4)
        (is_signed ? rescale<int32_t> : rescale<uint32_t>)(reader, bytes, values);
    return size == 1 || size == 2 || size == 4;
}

/* Projections are of the class Raw Data, in which GDCM expects neither pixels nor their scale. */
class PixelReader : public gdcm::ImageReader {
  public:
    bool Read() override {
        if (ImageReader::Read())
            return true;
        if (text_of(GetFile(), 0x08, 0x16).rfind("1.2.840.10008.5.1.4.1.1.66", 0) != 0 ||
            !ReadImage(gdcm::MediaStorage::CTImageStorage))
            return false;
        GetImage().SetIntercept(numbers_of(GetFile(), 0x28, 0x1052, {0})[0]);
        GetImage().SetSlope(numbers_of(GetFile(), 0x28, 0x1053, {1})[0]);
        return true;
    }
};

class Record {
  public:
    explicit Record(gdcm::DataSet &target) : set(target) {
    }

    void bytes(uint16_t group, uint16_t element, VR::VRType type, const void *data, size_t length) {
        gdcm::DataElement item(Tag(group, element), 0, type);
        item.SetByteValue(static_cast<const char *>(data), static_cast<uint32_t>(length));
        set.Replace(item);
    }

    void text(uint16_t group, uint16_t element, VR::VRType type, std::string value) {
        if (value.size() % 2)
            value += type == VR::UI ? '\0' : ' ';
        bytes(group, element, type, value.data(), value.size());
    }

    void decimals(uint16_t group, uint16_t element, std::initializer_list<double> values) {
        std::ostringstream stream;
        stream.imbue(std::locale::classic());
        stream.precision(9);
        for (double value : values)
            stream << (stream.tellp() > 0 ? "\\" : "") << value;
        text(group, element, VR::DS, stream.str());
    }

    void word(uint16_t element, int64_t value) {
        auto stored = static_cast<uint16_t>(value);
        bytes(0x28, element, VR::US, &stored, sizeof stored);
    }

  private:
    gdcm::DataSet &set;
};

/* A CT image must have the patient's and the study's elements, though they may be empty. */
void identify(Record &record, tq_dicom_series *series, int64_t slice) {
    gdcm::UIDGenerator generator;
    for (int k = 0; k < 3 && !*series->uid[2]; k++)
        snprintf(series->uid[k], TQ_UID, "%s", generator.Generate());
    record.text(0x08, 0x08, VR::CS, "DERIVED\\SECONDARY\\AXIAL");
    record.text(0x08, 0x16, VR::UI, "1.2.840.10008.5.1.4.1.1.2");
    record.text(0x08, 0x18, VR::UI, generator.Generate());
    record.text(0x08, 0x60, VR::CS, "CT");
    record.text(0x08, 0x70, VR::LO, "tomoqr");
    record.text(0x20, 0x0d, VR::UI, series->uid[0]);
    record.text(0x20, 0x0e, VR::UI, series->uid[1]);
    record.text(0x20, 0x52, VR::UI, series->uid[2]);
    record.text(0x20, 0x11, VR::IS, "1");
    record.text(0x20, 0x13, VR::IS, std::to_string(slice + 1));
    const struct {
        uint16_t group, element;
        VR::VRType type;
    } empty[] = {{0x08, 0x20, VR::DA},   {0x08, 0x30, VR::TM}, {0x08, 0x50, VR::SH},
                 {0x08, 0x90, VR::PN},   {0x10, 0x10, VR::PN}, {0x10, 0x20, VR::LO},
                 {0x10, 0x30, VR::DA},   {0x10, 0x40, VR::CS}, {0x18, 0x60, VR::DS},
                 {0x18, 0x5100, VR::CS}, {0x20, 0x10, VR::SH}, {0x20, 0x12, VR::IS},
                 {0x20, 0x1040, VR::LO}};
    for (const auto &item : empty)
        record.text(item.group, item.element, item.type, "");
}

/* GDCM cannot stop early in a deflated file. */
bool read_header(const char *path, tq_dicom_header *header) {
    gdcm::Reader head, whole;
    head.SetFileName(path);
    bool read = head.ReadUpToTag(Tag(0x7fe0, 0x10), {Tag(0x7fe0, 0x10)});
    bool deflated = head.GetFile().GetHeader().GetDataSetTransferSyntax().IsEncoded();
    if (deflated) {
        whole.SetFileName(path);
        read = whole.Read();
    }
    if (read)
        describe((deflated ? whole : head).GetFile(), header);
    return read;
}

bool read_file(const char *path, tq_dicom_header *header, float *values, int64_t count) try {
    silence();
    *header = {};
    if (!values)
        return read_header(path, header);
    PixelReader reader;
    reader.SetFileName(path);
    if (!reader.Read())
        return false;
    describe(reader.GetFile(), header);
    return decode(path, reader, values, count);
} catch (...) {
    return false;
}

bool write_file(const char *path, tq_dicom_series *series, int64_t slice,
                const int16_t *pixels) try {
    silence();
    gdcm::Writer writer;
    Record record(writer.GetFile().GetDataSet());
    double h = series->pixel_size;
    identify(record, series, slice);
    record.decimals(0x18, 0x50, {series->slice_spacing});
    record.decimals(0x20, 0x32,
                    {series->origin[0], series->origin[1],
                     series->origin[2] + series->slice_spacing * static_cast<double>(slice)});
    record.decimals(0x20, 0x37, {1, 0, 0, 0, 1, 0});
    record.text(0x28, 0x04, VR::CS, "MONOCHROME2");
    const int64_t words[][2] = {{0x02, 1},   {0x10, series->rows}, {0x11, series->cols},
                                {0x100, 16}, {0x101, 16},          {0x102, 15},
                                {0x103, 1}};
    for (const auto &word : words)
        record.word(static_cast<uint16_t>(word[0]), word[1]);
    record.decimals(0x28, 0x30, {h, h});
    record.decimals(0x28, 0x1052, {0});
    record.decimals(0x28, 0x1053, {series->slope});
    record.text(0x28, 0x1054, VR::LO, "HU");
    record.bytes(0x7fe0, 0x10, VR::OW, pixels,
                 static_cast<size_t>(series->rows * series->cols) * sizeof *pixels);
    writer.GetFile().GetHeader().SetDataSetTransferSyntax(
        gdcm::TransferSyntax::ExplicitVRLittleEndian);
    writer.SetFileName(path);
    return writer.Write();
} catch (...) {
    return false;
}

} // namespace

const tq_gdcm tq_dicom_plugin = {read_file, write_file};
