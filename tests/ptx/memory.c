// Loads and stores, each checked for its bounds, its alignment and races with other threads.
#include <stdlib.h>
#include <string.h>

#include "machine.h"

#define NEVER 0
#define SEVERAL (-1)
#define JUNK 0xA5

// Who touched a byte, and when. Of several readers that no barrier parts, only what they have in common is kept.
typedef struct {
    uint32_t time;
    int8_t warp, lane;  // or SEVERAL
} Access;

struct Accesses {
    Access store, load;
};

void watch_memory(Machine *machine) {
    Launch *launch = machine->launch;
    machine->accesses = calloc(launch->n_regions, sizeof(Accesses *));
    for (int region = 0; launch->checks_races && region < launch->n_regions; region++)
        machine->accesses[region] = calloc(launch->regions[region].size + 1, sizeof(Accesses));
}

void forget_memory(Machine *machine) {
    for (int region = 0; region < machine->launch->n_regions; region++) free(machine->accesses[region]);
    free(machine->accesses);
}

// Each program has shared memory of its own, which holds nothing useful at first.
void clear_shared_memory(Machine *machine) {
    Region shared = machine->launch->regions[SHARED_REGION];
    memset(shared.bytes, JUNK, shared.size);
    if (machine->accesses[SHARED_REGION]) memset(machine->accesses[SHARED_REGION], 0, shared.size * sizeof(Accesses));
}

static inline bool is_by_another_program(const Warp *warp, Access earlier) {
    return earlier.time != NEVER && earlier.time < warp->machine->program_began;
}

// Whether a GPU could make the earlier access and this one in either order.
static inline bool is_unordered(const Warp *warp, Access earlier, Access own) {
    if (earlier.time == NEVER) return false;
    if (is_by_another_program(warp, earlier)) return true;
    if (earlier.warp != own.warp) return earlier.time >= warp->machine->barrier_passed;
    return earlier.lane != own.lane && earlier.time >= warp->barrier_passed;
}

static void refuse_race(Warp *warp, const Instruction *instruction, const char *what, Access earlier, uint64_t byte) {
    const char *other = is_by_another_program(warp, earlier) ? "program" : "thread";
    fail(warp, instruction, "race at byte %lu: %s by another %s", byte, what, other);
}

static inline void note_load(Warp *warp, const Instruction *instruction, Accesses *seen, Access own, uint64_t byte) {
    if (is_unordered(warp, seen->store, own)) refuse_race(warp, instruction, "a load after a store", seen->store, byte);
    if (is_by_another_program(warp, seen->load)) return;  // from now on nobody may store here
    if (is_unordered(warp, seen->load, own)) {
        own.lane = SEVERAL;
        if (seen->load.warp != own.warp) own.warp = SEVERAL;
    }
    seen->load = own;
}

static inline void note_store(Warp *warp, const Instruction *instruction, Accesses *seen, Access own, uint64_t byte) {
    if (is_unordered(warp, seen->store, own)) refuse_race(warp, instruction, "a store after a store", seen->store, byte);
    if (is_unordered(warp, seen->load, own)) refuse_race(warp, instruction, "a store after a load", seen->load, byte);
    seen->store = own;
}

static void transfer(Warp *warp, const Instruction *instruction, int lane, uint64_t address, uint8_t *data, int size) {
    Launch *launch = warp->machine->launch;
    bool is_store = instruction->opcode == STORE || instruction->opcode == STORE_MATRIX;
    bool is_shared = instruction->variant == SHARED;
    uint64_t number = is_shared ? SHARED_REGION : address >> REGION_SHIFT;
    uint64_t first = is_shared ? (uint32_t)address : address - (number << REGION_SHIFT);
    if (!is_shared && (number == SHARED_REGION || number >= (uint64_t)launch->n_regions))
        fail(warp, instruction, "the address %#lx is out of bounds", address);

    Region region = launch->regions[number];
    launch->fault_region = number;
    if (first + size > region.size) fail(warp, instruction, "byte %lu of %lu is out of bounds", first, region.size);
    if ((is_shared ? first : (uint64_t)region.bytes + first) & (size - 1))
        fail(warp, instruction, "byte %lu is misaligned", first);
    Access own = {warp->machine->now, warp->first_thread / WARP, lane};
    for (int place = 0; place < size; place++) {
        uint64_t byte = first + place;
        if (launch->checks_races) {
            Accesses *seen = &warp->machine->accesses[number][byte];
            // Threads that hold copies of an element may all store it, which is harmless in any order.
            bool changes = is_store && data[place] != region.bytes[byte];
            if (changes) note_store(warp, instruction, seen, own, byte);
            if (!is_store) note_load(warp, instruction, seen, own, byte);
        }
        if (is_store) region.bytes[byte] = data[place];
        else data[place] = region.bytes[byte];
    }
    launch->fault_region = -1;
}

// The first two sources add up to the address. A store's values follow them.
static uint64_t address_of(const Warp *warp, const Instruction *instruction, int lane) {
    return warp->registers[instruction->sources[0]].of[lane] + warp->registers[instruction->sources[1]].of[lane];
}

void load_or_store(Warp *warp, const Instruction *instruction, uint32_t lanes) {
    bool is_store = instruction->opcode == STORE;
    int count = is_store ? instruction->n_sources - 2 : instruction->n_results;
    int width = instruction->source_type.bits / 8;
    uint8_t data[5 * sizeof(uint64_t)] = {0};  // elements are copied in whole words, so the last may spill over
    FOR_LANES {
        if (!(lanes >> lane & 1)) continue;
        for (int element = 0; is_store && element < count; element++)
            memcpy(data + element * width, &warp->registers[instruction->sources[2 + element]].of[lane], 8);
        transfer(warp, instruction, lane, address_of(warp, instruction, lane), data, count * width);
        for (int element = 0; !is_store && element < count; element++) {
            uint64_t value;
            memcpy(&value, data + element * width, 8);
            warp->registers[instruction->results[element]].of[lane] = widened(value, instruction->source_type);
        }
    }
}

// A matrix has 8 rows of 16 bytes. Eight lanes each give a row's address, and every lane gets or gives 4 bytes.
void load_or_store_matrices(Warp *warp, const Instruction *instruction) {
    bool is_store = instruction->opcode == STORE_MATRIX;
    int count = is_store ? instruction->n_sources - 2 : instruction->n_results;
    uint64_t rows[WARP];
    FOR_LANES rows[lane] = address_of(warp, instruction, lane);
    for (int matrix = 0; matrix < count; matrix++) {
        Register *own = &warp->registers[is_store ? instruction->sources[2 + matrix] : instruction->results[matrix]];
        FOR_LANES {
            uint64_t row = rows[8 * matrix + lane / 4];
            if (row % 16) fail(warp, instruction, "a matrix's row is misaligned");
            transfer(warp, instruction, lane, row + 4 * (lane % 4), (uint8_t *)&own->of[lane], 4);
        }
    }
}
