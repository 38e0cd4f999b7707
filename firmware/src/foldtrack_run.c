/* Time and outputs: what acts at which sample, the clamps and the watchdog. */
#include "foldtrack_run.h"

/* Not-a-number becomes `low`. */
static float within(float value, float low, float high)
{
    return value >= low ? (value < high ? value : high) : low;
}

/* Not-a-number becomes no command. */
static float clamp(float command, float limit)
{
    return command == command ? within(command, -limit, limit) : 0;
}

bool ft_running(const ft_device *device)
{
    return device->state == FT_ARMED || device->state == FT_LISTENING;
}

void ft_end(ft_device *device, ft_state state)
{
    if (!ft_running(device)) return;
    device->state = state;
    ft_board_off();
    ft_board_clock(0);
}

void ft_set_parameters(ft_device *device, const ft_parameters *parameters)
{
    const ft_identity *own = device->identity;
    ft_run *run = &device->run;
    float amplitude = within(parameters->amplitude, run->amplitudes[0], run->amplitudes[1]);
    float frequency = within(parameters->frequency, run->frequencies[0], run->frequencies[1]);
    float rate = within(frequency * run->samples, own->lowest_rate, own->highest_rate);
    run->parameters = *parameters;
    run->parameters.amplitude = within(amplitude, 0, own->amplitude_limit);
    run->parameters.frequency = rate / run->samples;
    ft_board_clock(rate);
}

bool ft_queue(ft_device *device, uint16_t sample, float command)
{
    ft_run *run = &device->run;
    uint16_t due = (uint16_t)(sample + run->latency);
    command = clamp(command, run->command_limit);
    if (FT_AFTER(run->sample, due) > 0) {
        run->held = command;
        return true;
    }
    run->queue[due % FT_QUEUE] = command;
    run->queued[due % FT_QUEUE] = true;
    return false;
}

static void make_changes(ft_device *device)
{
    ft_run *run = &device->run;
    for (; run->changes_made != run->changes_accepted; run->changes_made++) {
        const ft_change *change = &run->changes[run->changes_made % FT_CHANGES];
        if (FT_AFTER(run->sample, change->at) <= 0) break;
        ft_set_parameters(device, &change->parameters);
        if (change->steering.mode) run->next_steering = change->steering;
    }
}

void ft_act(ft_device *device)
{
    const ft_run *run = &device->run;
    make_changes(device);
    if (device->state == FT_ARMED && run->started)
        ft_board_drive(&run->parameters, run->phase, run->held);
}

void ft_send(ft_writer *frame)
{
    ft_seal(frame);
    ft_board_send(frame->bytes, frame->length);
}

/* Send the batch, which ends before sample `end`. An empty one tells of samples that were lost. */
static void send_batch(ft_run *run, uint16_t end)
{
    ft_writer frame;
    ft_begin(&frame, run->closes_loop ? FT_LOOP_READINGS : FT_READINGS);
    ft_put(&frame, run->number, 2);
    ft_put(&frame, (uint16_t)(end - run->batched), 2);
    for (uint8_t i = 0; i < run->batched; i++) {
        ft_put(&frame, run->counts[i], 4);
        if (run->closes_loop) ft_put_float(&frame, run->commands[i]);
    }
    run->batched = 0;
    ft_send(&frame);
}

void ft_send_status(ft_device *device, uint16_t token)
{
    ft_run *run = &device->run;
    ft_writer frame;
    if (run->batched) send_batch(run, run->sample);
    ft_begin(&frame, FT_STATUS);
    ft_put(&frame, token, 2);
    ft_put(&frame, run->number, 2);
    ft_put(&frame, device->state, 1);
    ft_put(&frame, run->changes_accepted, 1);
    ft_put(&frame, run->sample, 2);
    ft_put(&frame, run->late, 2);
    ft_put(&frame, device->parser.corrupt, 2);
    ft_send(&frame);
}

static float close_loop(ft_run *run, const uint32_t *count)
{
    if (run->slot == 0 && run->next_steering.mode) {
        ft_steer(&run->feedback, &run->next_steering, run->parameters.frequency);
        run->next_steering.mode = FT_UNSTEERED;
    }
    return ft_command(&run->feedback, run->slot, ft_decode(&run->decoder, run->slot, count));
}

void ft_sample(ft_device *device, const uint32_t *count)
{
    ft_run *run = &device->run;
    uint16_t sample = run->sample;
    float command = 0;
    ft_poll(device);
    if (!ft_running(device)) return;
    run->sample++;
    run->started = true;
    run->phase = FT_TAU * run->slot / run->samples;
    if (run->queued[sample % FT_QUEUE]) run->held = run->queue[sample % FT_QUEUE];
    run->queued[sample % FT_QUEUE] = false;
    /* The outputs go before the control law, so that its time does not make them jitter. */
    ft_act(device);
    if (run->closes_loop) {
        command = clamp(close_loop(run, count), run->command_limit);
        if (ft_queue(device, sample, command)) ft_act(device);
    }
    if (++run->slot == run->samples) run->slot = 0;
    if (count) {
        run->counts[run->batched] = *count;
        run->commands[run->batched++] = command;
    } else if (run->batched) {
        send_batch(run, sample);
    }
    if (!count || !run->closes_loop || run->batched == FT_BATCH || run->slot == 0)
        send_batch(run, run->sample);
}

static void give_up(ft_device *device, ft_state state)
{
    if (!ft_running(device)) return;
    ft_end(device, state);
    ft_send_status(device, 0);
}

void ft_poll(ft_device *device)
{
    if (ft_board_millis() - device->run.fed >= device->run.watchdog) give_up(device, FT_WATCHDOG);
}

void ft_fault(ft_device *device)
{
    give_up(device, FT_FAULT);
}
