// What the parts of the machine share. decoding.py reads the enums, and machine.py mirrors Instruction and Launch.
#include <setjmp.h>
#include <stdbool.h>
#include <stdint.h>

#define WARP 32
#define ALL_LANES 0xFFFFFFFFu
#define MAX_WARPS 32
#define FOR_LANES for (int lane = 0; lane < WARP; lane++)

enum Opcode {
    // Each lane works alone.
    MOV, SELP, CVT, SETP, SPLIT, JOIN,
    ADD, ADD_HALVES, SUB, MUL, MAD, MUL_HI, DIV, REM, NEG, ABS, MIN, MAX, MIN_RELU, MAX_RELU, FMA, RCP,
    SQRT, COPYSIGN, MIN_NAN, MAX_NAN,
    AND, OR, XOR, NOT, SHL, SHR, SHF_LEFT, BFE, BFI, PRMT, POPC,
    LOAD, STORE, BRANCH,
    // From here on, all lanes of the warp must have arrived.
    SHUFFLE, REDUX, LOAD_MATRIX, STORE_MATRIX, WARP_BARRIER, BARRIER, RETURN,
};
enum Kind { UNSIGNED, SIGNED, FLOAT, FLOAT_PAIR };
enum Space { GLOBAL, SHARED };
enum Shuffle { UP, DOWN, BFLY, IDX };
enum Special { TRUE_REGISTER, THREAD_REGISTER, LANE_REGISTER, PROGRAM_REGISTER };
// A comparison is the set of the orderings for which it is true.
enum { LESS = 1, EQUAL = 2, GREATER = 4, UNORDERED = 8 };

typedef struct {
    int32_t kind, bits;
} Type;

// Operands are numbers of registers. Constants and parameters have registers too.
typedef struct {
    int32_t opcode;
    int32_t variant;  // a Space, a Shuffle, a comparison, the Opcode of a reduction, or a branch's target
    Type source_type, result_type;
    int32_t guard, guard_is_negated;
    int32_t line;
    int32_t n_results, results[4];
    int32_t n_sources, sources[6];
} Instruction;

// A register in every lane of a warp. The bits above its type's width mean nothing.
typedef struct {
    uint64_t of[WARP];
} Register;

// A tensor. Region k is seen at the address k << REGION_SHIFT, so that no stray access lands in another.
#define REGION_SHIFT 44
#define SHARED_REGION 0
typedef struct {
    uint8_t *bytes;
    uint64_t size;
} Region;

typedef struct {
    const Instruction *code;
    const uint64_t *initial_registers;
    const Region *regions;
    const int32_t *programs;    // in the order in which they run
    const int32_t *warp_order;  // likewise, between two barriers
    uint64_t *times_run;        // for each instruction, by any warp
    int32_t n_registers, n_regions, n_programs, n_warps;
    int32_t checks_races;
    int32_t fault_line, fault_region;
    char fault[200];
} Launch;

typedef struct Accesses Accesses;

// Time moves on at each barrier, so two accesses are ordered only if a barrier that both threads passed lies between.
typedef struct {
    Launch *launch;
    Accesses **accesses;  // for each byte of each region
    uint32_t now, program_began, barrier_passed;
    jmp_buf on_fault;
} Machine;

typedef struct {
    Machine *machine;
    Register *registers;
    int first_thread;
    int next;  // the instruction
    uint32_t barrier_passed;
} Warp;

_Noreturn void fail(Warp *warp, const Instruction *instruction, const char *format, ...);

void compute(Warp *warp, const Instruction *instruction, uint32_t lanes);
void exchange(Warp *warp, const Instruction *instruction);

void watch_memory(Machine *machine);
void forget_memory(Machine *machine);
void clear_shared_memory(Machine *machine);
void load_or_store(Warp *warp, const Instruction *instruction, uint32_t lanes);
void load_or_store_matrices(Warp *warp, const Instruction *instruction);

// The number that a register's low bits stand for, in 64 bits.
static inline uint64_t widened(uint64_t value, Type type) {
    uint64_t sign = type.kind == SIGNED ? 1ull << (type.bits - 1) : 0;
    return ((value & (~0ull >> (64 - type.bits))) ^ sign) - sign;
}
