// A vertically shaken pendulum on an ATmega328P: an Arduino Uno R3 or a classic Nano.
// It has never run on a physical board.
//
//   D2, D3  quadrature encoder, A and B
//   D4      emergency stop: a normally closed switch to ground
//   D8      amplifier enable, active high; fit a pull-down resistor
//   D9      PWM, the pivot's height:  50% is zero, 100% is +AMPLITUDE_LIMIT
//   D10     PWM, the torque command:  50% is zero, 100% is +COMMAND_LIMIT
//
// Timer 1 makes both PWM signals, and timer 2 the sample clock.

#ifndef __AVR_ATmega328P__
#error "This sketch needs an ATmega328P (Uno R3, classic Nano). For an Uno R4, a Nano Every or another board, see Porting the core in docs/firmware.md."
#endif

#include <avr/wdt.h>
#include <foldtrack.h>
#include <util/atomic.h>

// Set these to suit the rig.
const uint32_t ENCODER_COUNTS = 4096;  // edges in a turn: four for each line
const float AMPLITUDE_LIMIT = 0.03;    // m
const float COMMAND_LIMIT = 20;        // m/s²
const uint32_t BAUD = 115200;
const uint32_t REST_MILLIS = 2000;  // over a period of the pendulum's own swing

const uint8_t PIN_STOP = 4, PIN_ENABLE = 8, PIN_FORCING = 9, PIN_COMMAND = 10;
const uint16_t PWM_TOP = 1023;  // 15.6 kHz
const float TIMER_TICKS_A_SECOND = F_CPU / 64.0;

const ft_identity identity = {
    "foldtrack Uno pendulum", 32, ENCODER_COUNTS, 0, COMMAND_LIMIT, AMPLITUDE_LIMIT, 1, 400, false};
ft_device device;

volatile uint32_t position;  // the encoder's counter
volatile uint32_t latched;   // its value at the latest tick of the sample clock
volatile uint8_t ticks;      // those that the main loop has yet to handle
volatile uint32_t interval;  // between samples, in 1/256 of a timer tick
uint32_t remaining;          // until the next sample, likewise; the interrupt owns this
float sampleRate;
bool homed;

ISR(INT0_vect) {
  // By the last state of A and B, and the new one. A skipped state counts as nothing.
  static const int8_t steps[] = {0, 1, -1, 0, -1, 0, 0, 1, 1, 0, 0, -1, 0, -1, 1, 0};
  static uint8_t states;
  states = (states << 2 | (PIND >> 2 & 3)) & 15;
  position += steps[states];
}
ISR(INT1_vect, ISR_ALIASOF(INT0_vect));

// The timer has 8 bits, so an interval passes in laps. Carrying the fraction keeps the mean exact.
ISR(TIMER2_COMPA_vect) {
  if (remaining < 256) {
    latched = position;
    ticks++;
    remaining += interval;
  }
  uint16_t lap = remaining >= 256UL * 256 ? 128 : remaining >> 8;
  OCR2A = lap - 1;
  remaining -= (uint32_t)lap << 8;
}

uint32_t ft_board_millis() { return millis(); }
bool ft_board_ready() { return homed; }
bool ft_board_accepts(const char *, size_t) { return false; }

// A UART has no flow control, so this waits no longer than the line needs.
void ft_board_send(const uint8_t *bytes, size_t length) { Serial.write(bytes, length); }

void ft_board_clock(float rate) {
  uint32_t wanted = rate > 0 ? 256 * TIMER_TICKS_A_SECOND / rate + 0.5 : 0;
  ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
    if (!wanted || !interval) remaining = ticks = TCNT2 = 0;
    interval = wanted;
    TIFR2 = TIMSK2 ? 0 : _BV(OCF2A);
    TIMSK2 = wanted ? _BV(OCIE2A) : 0;
  }
  sampleRate = rate;
}

static uint16_t duty(float share) { return PWM_TOP / 2.0 * (1 + share) + 0.5; }

void ft_board_drive(const ft_parameters *parameters, float phase, float command) {
  // A held output lags by half a sample, so it takes the value of the interval's middle.
  float middle = phase + PI * parameters->frequency / sampleRate;
  OCR1A = duty(parameters->amplitude * (1 / AMPLITUDE_LIMIT) * sin(middle));
  OCR1B = duty(command * (1 / COMMAND_LIMIT));
  digitalWrite(PIN_ENABLE, HIGH);
}

void ft_board_off() {
  digitalWrite(PIN_ENABLE, LOW);
  OCR1A = OCR1B = duty(0);
}

// An incremental encoder forgets its zero at every reset, perhaps with the pendulum in full swing.
// Zero is where the pendulum hangs, so nothing may be armed until it has hung still.
static void findZero() {
  static uint32_t restPosition, restSince;
  ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
    if (position - restPosition + 1 > 2) {  // more than a count either way
      restPosition = position;
      restSince = millis();
    } else if (millis() - restSince >= REST_MILLIS && device.state != FT_LISTENING) {
      position = 0;
      homed = true;
    }
  }
}

void setup() {
  wdt_enable(WDTO_60MS);  // if the loop hangs, a reset lets go of the enable pin
  TCCR1A = _BV(COM1A1) | _BV(COM1B1) | _BV(WGM11) | _BV(WGM10);  // fast PWM, 10 bits
  TCCR1B = _BV(WGM12) | _BV(CS10);
  TCCR2A = _BV(WGM21);  // count to OCR2A, at F_CPU / 64
  TCCR2B = _BV(CS22);
  OCR2A = 255;
  ft_init(&device, &identity);
  pinMode(PIN_ENABLE, OUTPUT);
  pinMode(PIN_FORCING, OUTPUT);
  pinMode(PIN_COMMAND, OUTPUT);
  for (uint8_t pin = 2; pin <= PIN_STOP; pin++) pinMode(pin, INPUT_PULLUP);
  EICRA = _BV(ISC00) | _BV(ISC10);  // both edges of both channels
  EIMSK = _BV(INT0) | _BV(INT1);
  Serial.begin(BAUD);
}

void loop() {
  uint32_t count;
  uint8_t due;
  wdt_reset();
  if (!homed) findZero();
  if (device.state == FT_ARMED && digitalRead(PIN_STOP)) ft_fault(&device);
  ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
    count = latched;
    due = ticks;
    ticks = 0;
  }
  for (; due; due--) ft_sample(&device, due == 1 ? &count : NULL);
  // One byte at a time, so that a tick never waits for more than one frame.
  if (Serial.available()) ft_receive(&device, Serial.read());
  ft_poll(&device);
}
