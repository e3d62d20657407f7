// Who runs when. The order is as unfair as a GPU's may be: a warp runs alone until a barrier stops it, and a program
// runs to its end before the next begins.
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "machine.h"

#define MOST_TURNS 10000000  // of one branch in one launch, past which a loop is taken to be endless

void fail(Warp *warp, const Instruction *instruction, const char *format, ...) {
    Launch *launch = warp->machine->launch;
    va_list details;
    va_start(details, format);
    vsnprintf(launch->fault, sizeof launch->fault, format, details);
    va_end(details);
    launch->fault_line = instruction->line;
    longjmp(warp->machine->on_fault, 1);
}

static uint32_t guarded_lanes(const Warp *warp, const Instruction *instruction) {
    if (instruction->guard == TRUE_REGISTER) return ALL_LANES;
    uint32_t lanes = 0;
    FOR_LANES lanes |= (uint32_t)(warp->registers[instruction->guard].of[lane] & 1) << lane;
    return instruction->guard_is_negated ? ~lanes : lanes;
}

// Runs some lanes up to an instruction that needs the whole warp, and returns its place.
static int run_lanes(Warp *warp, uint32_t lanes, int next) {
    Launch *launch = warp->machine->launch;
    for (;;) {
        const Instruction *instruction = &launch->code[next];
        uint32_t active = lanes & guarded_lanes(warp, instruction);
        if (instruction->opcode >= SHUFFLE && active == lanes) return next;
        uint64_t times_run = ++launch->times_run[next++];
        if (!active) continue;

        if (instruction->opcode >= SHUFFLE) {
            fail(warp, instruction, "only part of a warp takes part");
        } else if (instruction->opcode == LOAD || instruction->opcode == STORE) {
            load_or_store(warp, instruction, active);
        } else if (instruction->opcode != BRANCH) {
            compute(warp, instruction, active);
        } else if (times_run > MOST_TURNS) {
            fail(warp, instruction, "an endless loop");
        } else if (active == lanes) {
            next = instruction->variant;
        } else {
            int meeting = run_lanes(warp, active, instruction->variant);
            if (run_lanes(warp, lanes & ~active, next) != meeting)
                fail(warp, instruction, "the lanes that part here wait at different places");
            return meeting;
        }
    }
}

// Runs a warp up to a barrier of the whole program, or to its end, and returns that instruction.
static const Instruction *run_warp(Warp *warp) {
    Launch *launch = warp->machine->launch;
    for (;;) {
        int meeting = run_lanes(warp, ALL_LANES, warp->next);
        const Instruction *instruction = &launch->code[meeting];
        launch->times_run[meeting]++;
        warp->next = meeting + 1;
        switch (instruction->opcode) {
            case BARRIER:
            case RETURN: return instruction;
            case WARP_BARRIER: warp->barrier_passed = ++warp->machine->now; break;
            case LOAD_MATRIX:
            case STORE_MATRIX: load_or_store_matrices(warp, instruction); break;
            default: exchange(warp, instruction);
        }
    }
}

static void run_program(Machine *machine, Warp *warps, int program) {
    Launch *launch = machine->launch;
    machine->program_began = ++machine->now;
    clear_shared_memory(machine);
    for (Warp *warp = warps; warp < warps + launch->n_warps; warp++) {
        warp->next = 0;
        FOR_LANES warp->registers[PROGRAM_REGISTER].of[lane] = program;
    }
    const Instruction *barrier = NULL;
    do {
        machine->barrier_passed = ++machine->now;
        for (int turn = 0; turn < launch->n_warps; turn++) {
            Warp *warp = &warps[launch->warp_order[turn]];
            warp->barrier_passed = machine->barrier_passed;
            const Instruction *reached = run_warp(warp);
            if (turn > 0 && reached != barrier) fail(warp, reached, "another warp waits at line %d", barrier->line);
            barrier = reached;
        }
    } while (barrier->opcode != RETURN);
}

static Warp new_warp(Machine *machine, int number) {
    Launch *launch = machine->launch;
    Warp warp = {.machine = machine, .first_thread = number * WARP};
    warp.registers = malloc(launch->n_registers * sizeof(Register));
    for (int place = 0; place < launch->n_registers; place++)
        FOR_LANES warp.registers[place].of[lane] = launch->initial_registers[place];
    FOR_LANES warp.registers[THREAD_REGISTER].of[lane] = warp.first_thread + lane;
    FOR_LANES warp.registers[LANE_REGISTER].of[lane] = lane;
    return warp;
}

// Stops at the first fault, and describes it in the launch.
void run(Launch *launch) {
    Machine machine = {.launch = launch};
    Warp warps[MAX_WARPS];
    watch_memory(&machine);
    for (int number = 0; number < launch->n_warps; number++) warps[number] = new_warp(&machine, number);
    if (!setjmp(machine.on_fault)) {
        for (int turn = 0; turn < launch->n_programs; turn++) run_program(&machine, warps, launch->programs[turn]);
    }
    for (int number = 0; number < launch->n_warps; number++) free(warps[number].registers);
    forget_memory(&machine);
}
