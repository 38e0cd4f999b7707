/* Inside the core: what the protocol's side needs from the side of time and outputs. */
#ifndef FOLDTRACK_RUN_H
#define FOLDTRACK_RUN_H

#include "foldtrack.h"

enum {
    FT_HELLO = 0x01,
    FT_ARM,
    FT_LISTEN,
    FT_COMMANDS,
    FT_SCHEDULE,
    FT_STOP,
    FT_PING,
    FT_IDENTITY = 0x81,
    FT_STATUS,
    FT_READINGS,
    FT_LOOP_READINGS
};

/* How far one wrapping sample number lies after another. */
#define FT_AFTER(later, earlier) ((int16_t)(uint16_t)((later) - (earlier)))

bool ft_running(const ft_device *device);
/* Turn everything off and enter `state`, if running. */
void ft_end(ft_device *device, ft_state state);
/* Clamp the parameters, and put them in force. */
void ft_set_parameters(ft_device *device, const ft_parameters *parameters);
/* Queue the command that answers `sample`. True if it is due already. */
bool ft_queue(ft_device *device, uint16_t sample, float command);
/* Make the changes that are due, and drive the outputs. */
void ft_act(ft_device *device);
void ft_send(ft_writer *frame);
void ft_send_status(ft_device *device, uint16_t token);

#endif
