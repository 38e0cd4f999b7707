/* The host's frames. Each is checked whole before any of it takes effect. */
#include <string.h>

#include "foldtrack_run.h"

#define ARM_BYTES 86
#define SCHEDULE_BYTES 30
#define LAW_BYTES 12

void ft_init(ft_device *device, const ft_identity *identity)
{
    memset(device, 0, sizeof *device);
    device->identity = identity;
    ft_board_off();
}

static void greet(ft_device *device)
{
    const ft_identity *own = device->identity;
    ft_writer frame;
    ft_end(device, FT_STOPPED);
    device->run.number = 0;
    ft_begin(&frame, FT_IDENTITY);
    ft_put(&frame, FT_VERSION, 1);
    ft_put(&frame, ft_board_ready(), 1);
    ft_put(&frame, own->lockstep, 1);
    ft_put(&frame, own->counter_bits, 1);
    ft_put(&frame, own->encoder_counts, 4);
    ft_put_float(&frame, own->resolution);
    ft_put_float(&frame, own->command_limit);
    ft_put_float(&frame, own->amplitude_limit);
    ft_put_float(&frame, own->lowest_rate);
    ft_put_float(&frame, own->highest_rate);
    for (int i = 0; i < FT_MOST_NAME && own->name[i]; i++) ft_put(&frame, (uint8_t)own->name[i], 1);
    ft_send(&frame);
}

static void get_parameters(ft_reader *frame, ft_parameters *parameters)
{
    parameters->amplitude = ft_get_float(frame);
    parameters->frequency = ft_get_float(frame);
    for (int i = 0; i < 2; i++) parameters->constants[i] = ft_get_float(frame);
}

static bool take_settings(ft_device *device, ft_reader *frame, ft_parameters *parameters)
{
    const ft_identity *own = device->identity;
    ft_run *run = &device->run;
    float rate;
    run->samples = (uint16_t)ft_get(frame, 2);
    run->latency = (uint16_t)ft_get(frame, 2);
    run->watchdog = (uint16_t)ft_get(frame, 2);
    run->command_limit = ft_get_float(frame);
    for (int i = 0; i < 2; i++) run->amplitudes[i] = ft_get_float(frame);
    for (int i = 0; i < 2; i++) run->frequencies[i] = ft_get_float(frame);
    get_parameters(frame, parameters);
    if (run->command_limit > own->command_limit) run->command_limit = own->command_limit;
    rate = parameters->frequency * run->samples;
    return run->samples >= 8 && run->latency < FT_QUEUE && run->watchdog &&
           run->command_limit >= 0 && run->amplitudes[0] <= run->amplitudes[1] &&
           run->frequencies[0] <= run->frequencies[1] && rate >= own->lowest_rate &&
           rate <= own->highest_rate;
}

static bool take_law(ft_device *device, ft_reader *frame, bool listening)
{
    const ft_identity *own = device->identity;
    ft_run *run = &device->run;
    char law[LAW_BYTES + 1] = {0};
    ft_control control = {.samples = run->samples};
    ft_sensor sensor = {run->samples, 0, own->counter_bits, own->encoder_counts, 0, 0};
    for (int i = 0; i < LAW_BYTES; i++) law[i] = (char)ft_get(frame, 1);
    control.harmonics = (uint8_t)ft_get(frame, 1);
    sensor.winding = (int8_t)ft_get(frame, 1);
    control.gain = ft_get_float(frame);
    control.derivative_time = ft_get_float(frame);
    control.capture_gain = ft_get_float(frame);
    control.capture_derivative_time = ft_get_float(frame);
    control.relaxation = ft_get_float(frame);
    ft_get_float(frame); /* the washout law's time constant */
    sensor.response_scale = ft_get_float(frame);
    if (listening || !law[0]) return true;
    control.ptdf = !strcmp(law, "ptdf");
    control.rotating = sensor.winding != 0;
    sensor.count_size = own->encoder_counts ? FT_TAU / (float)own->encoder_counts : own->resolution;
    if (control.ptdf ? run->samples > FT_MOST_SAMPLES : strcmp(law, "fourier") != 0) return false;
    if (control.harmonics > FT_MOST_HARMONICS || !(sensor.count_size > 0)) return false;
    run->closes_loop = true;
    ft_decoder_start(&run->decoder, &sensor);
    ft_feedback_start(&run->feedback, &control);
    return true;
}

static void start(ft_device *device, ft_reader *frame, bool listening)
{
    ft_run *run = &device->run;
    ft_parameters parameters;
    uint16_t number = (uint16_t)ft_get(frame, 2);
    /* A repeat means that the acknowledgement was lost. It must never restart a run. */
    if (number == run->number) return;
    ft_end(device, FT_STOPPED);
    memset(run, 0, sizeof *run);
    run->number = number;
    device->parser.corrupt = 0;
    if (!take_settings(device, frame, &parameters)) {
        device->state = FT_REFUSED_SETTINGS;
    } else if (!take_law(device, frame, listening)) {
        device->state = FT_REFUSED_LAW;
    } else if (frame->left && !ft_board_accepts((const char *)frame->next, frame->left)) {
        device->state = FT_REFUSED_CONSTANTS;
    } else if (!listening && !ft_board_ready()) {
        device->state = FT_NOT_READY;
    } else {
        device->state = listening ? FT_LISTENING : FT_ARMED;
        run->fed = ft_board_millis();
        ft_set_parameters(device, &parameters);
    }
}

static bool is_for_this_run(const ft_device *device, ft_reader *frame)
{
    return ft_get(frame, 2) == device->run.number && ft_running(device);
}

static void answer(ft_device *device, ft_reader *frame)
{
    ft_run *run = &device->run;
    uint16_t sample = (uint16_t)ft_get(frame, 2);
    uint16_t end = (uint16_t)(sample + frame->left / 4);
    int32_t overdue = (int32_t)FT_AFTER(run->sample, end) - run->latency - 1;
    bool due = false;
    if (FT_AFTER(sample, run->answered) < 0 || FT_AFTER(run->sample, end) < 0) return;
    if (overdue > 0 && !run->closes_loop &&
        1000.0f * (float)overdue > run->parameters.frequency * run->samples * run->watchdog)
        return;
    run->fed = ft_board_millis();
    run->answered = end;
    if (run->closes_loop || device->state != FT_ARMED) return;
    for (; sample != end; sample++) {
        if (!ft_queue(device, sample, ft_get_float(frame))) continue;
        due = true;
        if (!device->identity->lockstep) run->late++;
    }
    if (due) ft_act(device);
}

/* Accept the next change in order, if there is room. The host repeats any other. */
static void schedule(ft_device *device, ft_reader *frame)
{
    ft_run *run = &device->run;
    ft_change *change = &run->changes[run->changes_accepted % FT_CHANGES];
    ft_steering *steering = &change->steering;
    size_t coefficients = 2u * run->feedback.control.harmonics + 1;
    if (ft_get(frame, 1) != run->changes_accepted) return;
    if ((uint8_t)(run->changes_accepted - run->changes_made) == FT_CHANGES) return;
    change->at = (uint16_t)ft_get(frame, 2);
    get_parameters(frame, &change->parameters);
    steering->mode = (uint8_t)ft_get(frame, 1);
    steering->probe = ft_get_float(frame);
    steering->probe_seed = ft_get(frame, 4);
    if (steering->mode > FT_TRACK) return;
    if (!run->closes_loop) steering->mode = FT_UNSTEERED;
    if (steering->mode) {
        if (frame->left != 4 * coefficients) return;
        for (size_t i = 0; i < coefficients; i++) steering->reference[i] = ft_get_float(frame);
    }
    run->changes_accepted++;
    ft_act(device);
}

static bool is_well_formed(uint8_t kind, size_t bytes)
{
    switch (kind) {
    case FT_HELLO:
    case FT_STOP: return bytes == 0;
    case FT_PING: return bytes == 2;
    case FT_ARM:
    case FT_LISTEN: return bytes >= ARM_BYTES;
    case FT_COMMANDS: return bytes >= 4 && bytes % 4 == 0;
    case FT_SCHEDULE: return bytes >= SCHEDULE_BYTES && (bytes - SCHEDULE_BYTES) % 4 == 0;
    default: return false;
    }
}

void ft_receive(ft_device *device, uint8_t byte)
{
    ft_reader frame;
    uint16_t token = 0;
    uint8_t kind;
    if (!ft_parse(&device->parser, byte, &frame)) return;
    kind = (uint8_t)ft_get(&frame, 1);
    if (!is_well_formed(kind, frame.left)) {
        device->parser.corrupt++;
        return;
    }
    switch (kind) {
    case FT_HELLO: greet(device); return;
    case FT_COMMANDS:
        if (is_for_this_run(device, &frame)) answer(device, &frame);
        return;
    case FT_SCHEDULE:
        if (is_for_this_run(device, &frame)) schedule(device, &frame);
        break;
    case FT_STOP: ft_end(device, FT_STOPPED); break;
    case FT_PING: token = (uint16_t)ft_get(&frame, 2); break;
    default: start(device, &frame, kind == FT_LISTEN);
    }
    ft_send_status(device, token);
}
