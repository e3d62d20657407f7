// Instructions that turn registers into registers. Each is computed for a whole warp, and kept in the active lanes.
#include <math.h>
#include <string.h>

#include "machine.h"

#define SOURCE(place) (warp->registers[instruction->sources[place]].of)
#define EACH_LANE(formula) FOR_LANES result[lane] = (formula); break

static inline double as_number(uint64_t bits, int width) {
    float narrow;
    double wide;
    memcpy(&narrow, &bits, sizeof narrow);
    memcpy(&wide, &bits, sizeof wide);
    return width == 32 ? narrow : wide;
}

// A float32's sum, product, quotient or root is the same whether or not it is rounded to float64 on the way.
static inline uint64_t as_bits(double number, int width) {
    float narrow = (float)number;
    uint32_t narrow_bits;
    uint64_t wide_bits;
    memcpy(&narrow_bits, &narrow, sizeof narrow);
    memcpy(&wide_bits, &number, sizeof number);
    return width == 32 ? narrow_bits : wide_bits;
}

static inline bool is_less(uint64_t a, uint64_t b, Type type) {
    return type.kind == SIGNED ? (int64_t)a < (int64_t)b : a < b;
}

static inline uint64_t not_negative(uint64_t value) { return (int64_t)value < 0 ? 0 : value; }

static inline int order_of_integers(uint64_t a, uint64_t b, Type type) {
    return a == b ? EQUAL : is_less(a, b, type) ? LESS : GREATER;
}

static inline int order_of_floats(double a, double b) {
    return a == b ? EQUAL : a < b ? LESS : a > b ? GREATER : UNORDERED;
}

static inline uint64_t shifted_right(uint64_t value, uint32_t places, Type type) {
    if (type.kind == SIGNED) return (int64_t)value >> (places < 64 ? places : 63);
    return places < 64 ? value >> places : 0;
}

static uint64_t high_half_of_product(uint64_t a, uint64_t b, Type type) {
    if (type.kind == SIGNED) return (__int128)(int64_t)a * (int64_t)b >> type.bits;
    return (unsigned __int128)a * b >> type.bits;
}

static uint64_t bit_field(uint64_t value, uint8_t first, uint8_t length, Type type) {
    Type field = {type.kind, length < 64 ? length : 64};
    return length ? widened(shifted_right(value, first, type), field) : 0;
}

static uint64_t with_bit_field(uint64_t field, uint64_t value, uint8_t first, uint8_t length) {
    if (first >= 64) return value;
    uint64_t mask = (length < 64 ? (1ull << length) - 1 : ~0ull) << first;
    return (value & ~mask) | (field << first & mask);
}

// Each four bits of `selectors` pick one of eight bytes. The highest of them asks for that byte's sign instead.
static uint32_t permuted_bytes(uint64_t bytes, uint32_t selectors) {
    uint32_t result = 0;
    for (int place = 0; place < 4; place++) {
        int selector = selectors >> 4 * place & 15;
        uint8_t byte = bytes >> 8 * (selector & 7);
        if (selector & 8) byte = byte & 128 ? 255 : 0;
        result |= (uint32_t)byte << 8 * place;
    }
    return result;
}

// Converted in one step, since an integer can have more digits than a float64.
static uint64_t integer_as_float(uint64_t value, Type type, int width) {
    if (type.kind == SIGNED) return as_bits(width == 32 ? (float)(int64_t)value : (double)(int64_t)value, width);
    return as_bits(width == 32 ? (float)value : (double)value, width);
}

static uint64_t divided(Warp *warp, const Instruction *instruction, uint64_t a, uint64_t b) {
    if (b == 0) fail(warp, instruction, "division by zero");
    uint64_t quotient = instruction->source_type.kind == SIGNED ? (uint64_t)((int64_t)a / (int64_t)b) : a / b;
    return instruction->opcode == DIV ? quotient : a - quotient * b;
}

// A GPU's approximation may be a last place off. This one is the nearest float, with denormal numbers as zero.
static float approximate_reciprocal(float x) {
    float inverse = 1 / (fabsf(x) < 0x1p-126f ? copysignf(0, x) : x);
    return fabsf(inverse) < 0x1p-126f ? copysignf(0, x) : inverse;
}

static void compute_on_integers(Warp *warp, const Instruction *instruction, uint32_t lanes, uint64_t *restrict result) {
    Type type = instruction->source_type;
    uint64_t a[WARP], b[WARP];
    const uint64_t *second = SOURCE(1), *third = SOURCE(2), *fourth = SOURCE(3);
    FOR_LANES a[lane] = widened(SOURCE(0)[lane], type);
    FOR_LANES b[lane] = widened(second[lane], type);
    switch (instruction->opcode) {
        case MOV: EACH_LANE(a[lane]);
        case SELP: EACH_LANE(third[lane] & 1 ? a[lane] : b[lane]);
        case SETP: EACH_LANE((order_of_integers(a[lane], b[lane], type) & instruction->variant) != 0);
        case CVT:
            if (instruction->result_type.kind == FLOAT) {
                EACH_LANE(integer_as_float(a[lane], type, instruction->result_type.bits));
            }
            EACH_LANE(widened(a[lane], instruction->result_type));
        case ADD: EACH_LANE(a[lane] + b[lane]);
        case ADD_HALVES: EACH_LANE((uint16_t)(a[lane] + b[lane]) | ((a[lane] >> 16) + (b[lane] >> 16)) << 16);
        case SUB: EACH_LANE(a[lane] - b[lane]);
        case MUL: EACH_LANE(a[lane] * b[lane]);  // all 64 bits, which serves .lo and .wide alike
        case MAD: EACH_LANE(a[lane] * b[lane] + third[lane]);
        case MUL_HI: EACH_LANE(high_half_of_product(a[lane], b[lane], type));
        case DIV:
        case REM: EACH_LANE(lanes >> lane & 1 ? divided(warp, instruction, a[lane], b[lane]) : 0);
        case NEG: EACH_LANE(-a[lane]);
        case ABS: EACH_LANE((int64_t)a[lane] < 0 ? -a[lane] : a[lane]);
        case MIN: EACH_LANE(is_less(a[lane], b[lane], type) ? a[lane] : b[lane]);
        case MAX: EACH_LANE(is_less(a[lane], b[lane], type) ? b[lane] : a[lane]);
        case MIN_RELU: EACH_LANE(not_negative(is_less(a[lane], b[lane], type) ? a[lane] : b[lane]));
        case MAX_RELU: EACH_LANE(not_negative(is_less(a[lane], b[lane], type) ? b[lane] : a[lane]));
        case AND: EACH_LANE(a[lane] & b[lane]);
        case OR: EACH_LANE(a[lane] | b[lane]);
        case XOR: EACH_LANE(a[lane] ^ b[lane]);
        case NOT: EACH_LANE(~a[lane]);
        case SHL: EACH_LANE((uint32_t)second[lane] < 64 ? a[lane] << (uint32_t)second[lane] : 0);
        case SHR: EACH_LANE(shifted_right(a[lane], second[lane], type));
        case SHF_LEFT: EACH_LANE((b[lane] << 32 | a[lane]) << (third[lane] & 31) >> 32);
        case BFE: EACH_LANE(bit_field(a[lane], second[lane], third[lane], type));
        case BFI: EACH_LANE(with_bit_field(a[lane], b[lane], third[lane], fourth[lane]));
        case PRMT: EACH_LANE(permuted_bytes(b[lane] << 32 | a[lane], third[lane]));
        case POPC: EACH_LANE(__builtin_popcountll(a[lane]));
        case JOIN: EACH_LANE(b[lane] << type.bits | a[lane]);
        default: fail(warp, instruction, "not an instruction for integers");
    }
}

// The numbers begin at bit `first` of their registers.
static void compute_on_floats(Warp *warp, const Instruction *instruction, int first, uint64_t *restrict result) {
    int width = instruction->source_type.bits;
    double a[WARP], b[WARP], c[WARP];
    FOR_LANES a[lane] = as_number(SOURCE(0)[lane] >> first, width);
    FOR_LANES b[lane] = as_number(SOURCE(1)[lane] >> first, width);
    switch (instruction->opcode) {
        case SETP: EACH_LANE((order_of_floats(a[lane], b[lane]) & instruction->variant) != 0);
        case CVT: EACH_LANE(as_bits(a[lane], instruction->result_type.bits));
        case ADD: EACH_LANE(as_bits(a[lane] + b[lane], width));
        case SUB: EACH_LANE(as_bits(a[lane] - b[lane], width));
        case MUL: EACH_LANE(as_bits(a[lane] * b[lane], width));
        case DIV: EACH_LANE(as_bits(a[lane] / b[lane], width));
        case NEG: EACH_LANE(as_bits(-a[lane], width));
        case ABS: EACH_LANE(as_bits(fabs(a[lane]), width));
        case MIN: EACH_LANE(as_bits(fmin(a[lane], b[lane]), width));
        case MAX: EACH_LANE(as_bits(fmax(a[lane], b[lane]), width));
        case MIN_NAN: EACH_LANE(as_bits(isunordered(a[lane], b[lane]) ? NAN : fmin(a[lane], b[lane]), width));
        case MAX_NAN: EACH_LANE(as_bits(isunordered(a[lane], b[lane]) ? NAN : fmax(a[lane], b[lane]), width));
        case SQRT: EACH_LANE(as_bits(sqrt(a[lane]), width));
        case COPYSIGN: EACH_LANE(as_bits(copysign(b[lane], a[lane]), width));  // the sign comes first
        case RCP: EACH_LANE(as_bits(approximate_reciprocal(a[lane]), width));
        case FMA:
            FOR_LANES c[lane] = as_number(SOURCE(2)[lane] >> first, width);
            EACH_LANE(as_bits(width == 32 ? fmaf(a[lane], b[lane], c[lane]) : fma(a[lane], b[lane], c[lane]), width));
        default: fail(warp, instruction, "not an instruction for floats");
    }
}

static void keep(Warp *warp, int target, const uint64_t *result, uint32_t lanes) {
    uint64_t *kept = warp->registers[target].of;
    if (lanes == ALL_LANES) memcpy(kept, result, sizeof(Register));
    else FOR_LANES if (lanes >> lane & 1) kept[lane] = result[lane];
}

void compute(Warp *warp, const Instruction *instruction, uint32_t lanes) {
    uint64_t result[WARP];
    if (instruction->opcode == SPLIT) {
        int width = instruction->source_type.bits / instruction->n_results;
        for (int piece = 0; piece < instruction->n_results; piece++) {
            FOR_LANES result[lane] = SOURCE(0)[lane] >> piece * width;
            keep(warp, instruction->results[piece], result, lanes);
        }
        return;
    }
    if (instruction->source_type.kind < FLOAT) compute_on_integers(warp, instruction, lanes, result);
    else compute_on_floats(warp, instruction, 0, result);
    if (instruction->source_type.kind == FLOAT_PAIR) {
        uint64_t upper[WARP];
        compute_on_floats(warp, instruction, 32, upper);
        FOR_LANES result[lane] |= upper[lane] << 32;
    }
    keep(warp, instruction->results[0], result, lanes);
}

// `limits` holds the last lane of a segment and, from bit 8 on, the mask of the lane bits that name the segment.
static int shuffle_source(int lane, int mode, int distance, uint32_t limits) {
    int segment_mask = limits >> 8 & 31;
    int first = lane & segment_mask;
    int last = first | (limits & 31 & ~segment_mask);
    if (mode == UP) return lane - distance >= last ? lane - distance : lane;
    int other = mode == DOWN ? lane + distance : mode == BFLY ? lane ^ distance : first | (distance & ~segment_mask);
    return other <= last ? other : lane;
}

static uint64_t combined(int opcode, uint64_t a, uint64_t b, Type type) {
    switch (opcode) {
        case ADD: return a + b;
        case AND: return a & b;
        case OR: return a | b;
        case XOR: return a ^ b;
        case MIN: return is_less(a, b, type) ? a : b;
        default: return is_less(a, b, type) ? b : a;
    }
}

static uint64_t reduced(Warp *warp, const Instruction *instruction, int own) {
    Type type = instruction->source_type;
    uint32_t members = SOURCE(1)[own];
    if (!(members >> own & 1)) fail(warp, instruction, "lane %d is not in its own reduction", own);
    uint64_t total = widened(SOURCE(0)[own], type);
    FOR_LANES {
        if (lane != own && members >> lane & 1)
            total = combined(instruction->variant, total, widened(SOURCE(0)[lane], type), type);
    }
    return total;
}

// Instructions in which lanes read each other's registers.
void exchange(Warp *warp, const Instruction *instruction) {
    uint64_t result[WARP];
    FOR_LANES {
        if (instruction->opcode == REDUX) {
            bool is_like_the_last = lane > 0 && (uint32_t)SOURCE(1)[lane] == ALL_LANES;
            result[lane] = is_like_the_last ? result[lane - 1] : reduced(warp, instruction, lane);
        } else {
            if ((uint32_t)SOURCE(3)[lane] != ALL_LANES) fail(warp, instruction, "a shuffle of part of a warp");
            result[lane] = SOURCE(0)[shuffle_source(lane, instruction->variant, SOURCE(1)[lane] & 31, SOURCE(2)[lane])];
        }
    }
    keep(warp, instruction->results[0], result, ALL_LANES);
}
