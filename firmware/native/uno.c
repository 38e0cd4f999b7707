/* The sketch's own machine code on a simulated Uno (simavr), wired to a pendulum forced at 3 Hz.
 *
 *   uno Pendulum.elf
 *
 * It prints the port, and a line whenever the enable pin changes. Its time is the chip's, so on a
 * slow computer it lags behind the real clock.
 */
#include <math.h>
#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <stdio.h>
#include <unistd.h>

#include "world.h"

/* As in the sketch. */
#define COUNTS 4096
#define AMPLITUDE_LIMIT 0.03
#define COMMAND_LIMIT 20

#define OMEGA (TAU * 3)
#define CLOCK 16000000
#define STEP_CYCLES 160
#define STEP ((double)STEP_CYCLES / CLOCK)
#define STEPS_A_BYTE 10 /* a little slower than 115,200 baud */
enum { PORTB = 0x25, OCR1A = 0x88, OCR1B = 0x8A };

static avr_t *chip;
static int terminal;

static avr_irq_t *uart(int line) { return avr_io_getirq(chip, AVR_IOCTL_UART_GETIRQ('0'), line); }
static avr_irq_t *pin(int line) { return avr_io_getirq(chip, AVR_IOCTL_IOPORT_GETIRQ('D'), line); }
static double pwm(int at) { return (chip->data[at] | chip->data[at + 1] << 8) / 511.5 - 1; }

static void send_byte(avr_irq_t *irq, uint32_t value, void *unused)
{
    uint8_t byte = value;
    if (write(terminal, &byte, 1) < 0) return; /* like a UART, this drops what nobody reads */
}

static void move_pendulum(void)
{
    static double angle, speed;
    static long count;
    static int enabled;
    if (enabled != (chip->data[PORTB] & 1)) puts((enabled ^= 1) ? "armed" : "disarmed");
    double shake = enabled * OMEGA * OMEGA * AMPLITUDE_LIMIT * pwm(OCR1A);
    double command = enabled * COMMAND_LIMIT * pwm(OCR1B);
    speed += STEP * (pendulum(angle, speed, shake, command) + enabled * disturbance(STEP));
    angle += STEP * speed;
    long wanted = lround(angle / TAU * COUNTS);
    if (wanted == count) return;
    count += wanted > count ? 1 : -1;
    avr_raise_irq(pin(2), (count ^ count >> 1) & 1);
    avr_raise_irq(pin(3), count >> 1 & 1);
}

int main(int count, char **arguments)
{
    elf_firmware_t sketch = {0};
    uint32_t quiet = 0;
    avr_ioport_external_t grounded = {.name = 'D', .mask = 0x1C, .value = 0}; /* D2 to D4 */
    terminal = open_terminal();
    if (count != 2 || elf_read_firmware(arguments[1], &sketch)) {
        fputs("usage: uno Pendulum.elf\n", stderr);
        return 2;
    }
    chip = avr_make_mcu_by_name("atmega328p");
    avr_init(chip);
    chip->frequency = CLOCK;
    avr_load_firmware(chip, &sketch);
    avr_ioctl(chip, AVR_IOCTL_UART_SET_FLAGS('0'), &quiet);
    avr_ioctl(chip, AVR_IOCTL_IOPORT_SET_EXTERNAL('D'), &grounded);
    avr_irq_register_notify(uart(UART_IRQ_OUTPUT), send_byte, NULL);
    double start = now();
    for (uint64_t step = 1;; step++) {
        uint8_t byte;
        while (chip->cycle < step * STEP_CYCLES)
            if (avr_run(chip) == cpu_Crashed) return 1;
        move_pendulum();
        if (step % STEPS_A_BYTE) continue;
        if (read(terminal, &byte, 1) == 1) avr_raise_irq(uart(UART_IRQ_INPUT), byte);
        double ahead = step * STEP - (now() - start);
        if (ahead > 5e-4) usleep(1e6 * ahead);
        if (ahead < -1e-3) start -= ahead + 1e-3; /* never race to catch up */
    }
}
