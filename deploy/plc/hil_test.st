(* The test block: relays and pseudo-random sequences on the scan, a log of every sample, and the way back.
   Map version 1; MAP.md lists every word.

   - It moves no output outside a session. A session's limits are fixed when it opens, and one that
     has ended cannot be resumed.
   - It takes a command whole or not at all.
   - It changes a loop's mode only to leave it in manual at the safe output, and only if the host asked
     for that. Otherwise the PID stays in auto and tracks, so ending a test is ceasing to overwrite Mv.
   - While Permit is FALSE it takes back its own move and does nothing more. *)

TYPE
    HIL_TEST_COMMAND : ARRAY[0..58] OF WORD;
    HIL_TEST_STATUS : ARRAY[0..2830] OF WORD;   (* 15 + 11 * RING_SLOTS words *)

    HIL_CHANNEL : STRUCT
        (* Fixed when the session opens *)
        PvLow : REAL;
        PvHigh : REAL;
        MvLow : REAL;
        MvHigh : REAL;
        SafeMv : REAL;
        WasAuto : BOOL;
        WasSp : REAL;
        (* The newest drive *)
        NextMode : DINT;
        Reverse : BOOL;
        High : REAL;
        Low : REAL;
        Level : REAL;
        Hysteresis : REAL;
        InnerQ : REAL;
        BitLength : DINT;       (* in 65536ths of a sample *)
        (* In force *)
        Mode : DINT;
        Value : REAL;           (* the relay's output, or the offset to add *)
        IsHigh : BOOL;
        Shifter : DINT;
        BitBegun : BOOL;
        BitLeft : DINT;
        HeldMv : REAL;          (* the output when the block took over *)
        LastMv : REAL;
        WasOutside : BOOL;
        MvWritten : BOOL;       (* by the operator, on this scan *)
        Touched : BOOL;         (* the operator has taken the output or the mode *)
    END_STRUCT;
END_TYPE

FUNCTION_BLOCK HIL_TEST
    VAR_INPUT
        CycleS : REAL;          (* the period of the cyclic task that calls the block *)
        Permit : BOOL := TRUE;  (* the interlock: FALSE ends a test *)
        Restarted : BOOL;       (* the PLC's first-scan flag, for a PLC that keeps this block's memory *)
    END_VAR
    VAR_OUTPUT
        Testing : BOOL;
    END_VAR
    VAR_IN_OUT
        Loops : HIL_LOOPS;
        Command : HIL_TEST_COMMAND;
        Status : HIL_TEST_STATUS;
    END_VAR
    VAR CONSTANT
        MARK : WORD := 16#4854;
        MAP_VERSION : WORD := 1;
        RING_SLOTS : DINT := 256;   (* a power of two *)

        DO_OPEN : DINT := 1;
        DO_RUN : DINT := 2;
        DO_STOP : DINT := 3;

        MODE_LEAVE : DINT := 0;
        MODE_RELAY : DINT := 1;
        MODE_SEQUENCE : DINT := 3;

        IS_RUNNING : DINT := 1;
        BY_HOST : DINT := 2;
        BY_WATCHDOG : DINT := 3;
        BY_PV_LIMIT : DINT := 4;
        BY_BAD_VALUE : DINT := 5;
        BY_MODE : DINT := 6;
        BY_SET_POINT : DINT := 7;
        BY_OUTPUT : DINT := 8;
        BY_INTERLOCK : DINT := 9;
        BY_RESTART : DINT := 10;
        BY_BAD_COMMAND : DINT := 11;
    END_VAR
    VAR
        Scan : DINT;
        Seen : WORD;            (* the serial of the last whole frame *)
        Taken : WORD;           (* and of the last that was obeyed *)
        Session : WORD;
        State : DINT;
        StateLoop : DINT;
        LastLoop : DINT;
        ScansPerSample : DINT;
        ToManual : BOOL;
        WatchdogScans : DINT;
        SilentScans : DINT;
        UntilSample : DINT;
        FirstScan : DINT;
        Samples : DINT;
        Moved : BOOL;
        Channel : ARRAY[0..1] OF HIL_CHANNEL;

        Frame : HIL_TEST_COMMAND;
        Record : ARRAY[0..13] OF WORD;
        Split : HIL_SPLIT_REAL;
        Order : DINT;
        InSession : BOOL;
        Sampling : BOOL;
        Outside : BOOL;
        Cause : DINT;
        Sum : DINT;
        Base : DINT;
        Deviation : REAL;
        Wanted : REAL;
        i : DINT;
        k : DINT;
    END_VAR

    (* 1. Look for a new frame. It is checked in a copy, because the host may write in mid-scan. *)
    Order := 0;
    IF Command[0] <> Seen THEN
        Sum := 1;
        FOR k := 0 TO 56 DO
            Frame[k] := Command[k];
            Sum := HIL_MIX(Sum, Frame[k]);
        END_FOR;
        IF (Frame[0] = Frame[56]) AND (Sum = WORD_TO_DINT(Command[57])) THEN
            Seen := Frame[0];
            Order := WORD_TO_DINT(Frame[1]);
        END_IF;
    END_IF;

    (* 2. Obey it. *)
    InSession := State = IS_RUNNING;
    IF InSession THEN
        SilentScans := SilentScans + 1;
        IF Order = DO_STOP THEN
            State := BY_HOST;
        ELSIF (Order = DO_RUN) AND (Frame[2] = Session) AND HIL_IS_NEWER(Seen, Taken) THEN
            Taken := Seen;
            SilentScans := 0;
            FOR i := 0 TO LastLoop DO
                Base := 18 + 24 * i;
                Channel[i].NextMode := WORD_TO_DINT(Frame[Base]);
                Channel[i].Reverse := WORD_TO_DINT(Frame[Base + 1]) <> 0;
                Channel[i].High := HIL_JOIN_REAL(Frame[Base + 2], Frame[Base + 3]);
                Channel[i].Low := HIL_JOIN_REAL(Frame[Base + 4], Frame[Base + 5]);
                Channel[i].Level := HIL_JOIN_REAL(Frame[Base + 6], Frame[Base + 7]);
                Channel[i].Hysteresis := HIL_JOIN_REAL(Frame[Base + 8], Frame[Base + 9]);
                Channel[i].InnerQ := HIL_JOIN_REAL(Frame[Base + 10], Frame[Base + 11]);
                Channel[i].BitLength := HIL_JOIN_COUNT(Frame[Base + 12], Frame[Base + 13]);
                IF Channel[i].NextMode > MODE_SEQUENCE THEN
                    State := BY_BAD_COMMAND;
                END_IF;
            END_FOR;
        END_IF;
    ELSIF (Order = DO_OPEN) AND (Frame[2] <> Session) THEN
        InSession := TRUE;
        State := IS_RUNNING;
        StateLoop := 0;
        Session := Frame[2];
        Taken := Seen;
        LastLoop := WORD_TO_DINT(Frame[3]) - 1;
        ScansPerSample := WORD_TO_DINT(Frame[4]);
        ToManual := WORD_TO_DINT(Frame[5]) <> 0;
        WatchdogScans := HIL_JOIN_COUNT(Frame[6], Frame[7]);
        SilentScans := 0;
        UntilSample := 0;
        FirstScan := Scan;
        Samples := 0;
        Moved := FALSE;
        IF (LastLoop < 0) OR (LastLoop > 1) OR (ScansPerSample < 1) THEN
            State := BY_BAD_COMMAND;
            LastLoop := -1;
        END_IF;
        FOR i := 0 TO LastLoop DO
            Base := 8 + 24 * i;
            Channel[i].PvLow := HIL_JOIN_REAL(Frame[Base], Frame[Base + 1]);
            Channel[i].PvHigh := HIL_JOIN_REAL(Frame[Base + 2], Frame[Base + 3]);
            Channel[i].MvLow := HIL_JOIN_REAL(Frame[Base + 4], Frame[Base + 5]);
            Channel[i].MvHigh := HIL_JOIN_REAL(Frame[Base + 6], Frame[Base + 7]);
            Channel[i].SafeMv := HIL_JOIN_REAL(Frame[Base + 8], Frame[Base + 9]);
            Channel[i].WasAuto := Loops[i].Auto;
            Channel[i].WasSp := Loops[i].Sp;
            Channel[i].NextMode := MODE_LEAVE;
            Channel[i].Mode := MODE_LEAVE;
            Channel[i].IsHigh := TRUE;
            Channel[i].BitBegun := FALSE;
            Channel[i].LastMv := Loops[i].Mv;
            Channel[i].WasOutside := FALSE;
            IF (Channel[i].PvLow >= Channel[i].PvHigh) OR (Channel[i].MvLow >= Channel[i].MvHigh) THEN
                State := BY_BAD_COMMAND;
            END_IF;
        END_FOR;
        Channel[0].Shifter := 2#1011001;
        Channel[1].Shifter := 2#0001110;
    END_IF;

    IF InSession THEN
        (* 3. Guard, on every scan. The first cause found is the one reported. *)
        IF Restarted AND (State = IS_RUNNING) THEN
            State := BY_RESTART;
        END_IF;
        FOR i := 0 TO LastLoop DO
            Channel[i].MvWritten := NOT Loops[i].Auto AND (Loops[i].Mv <> Channel[i].LastMv);
            Outside := (Loops[i].Pv < Channel[i].PvLow) OR (Loops[i].Pv > Channel[i].PvHigh);
            Cause := IS_RUNNING;
            IF Loops[i].Auto <> Channel[i].WasAuto THEN
                Cause := BY_MODE;
            ELSIF Channel[i].MvWritten THEN
                Cause := BY_OUTPUT;
            ELSIF Loops[i].Sp <> Channel[i].WasSp THEN
                Cause := BY_SET_POINT;
            ELSIF NOT (Loops[i].PvGood AND HIL_IS_NUMBER(Loops[i].Pv) AND HIL_IS_NUMBER(Loops[i].Mv)) THEN
                Cause := BY_BAD_VALUE;
            ELSIF Outside AND Channel[i].WasOutside THEN    (* one scan alone may be a spike *)
                Cause := BY_PV_LIMIT;
            END_IF;
            Channel[i].Touched := (Cause = BY_MODE) OR (Cause = BY_OUTPUT);
            Channel[i].WasOutside := Outside;
            IF (State = IS_RUNNING) AND (Cause <> IS_RUNNING) THEN
                State := Cause;
                StateLoop := i;
            END_IF;
        END_FOR;
        IF State = IS_RUNNING THEN
            IF NOT Permit THEN
                State := BY_INTERLOCK;
            ELSIF SilentScans >= WatchdogScans THEN
                State := BY_WATCHDOG;
            END_IF;
        END_IF;

        Sampling := UntilSample = 0;
        IF Sampling THEN
            UntilSample := ScansPerSample;
        END_IF;
        UntilSample := UntilSample - 1;

        FOR i := 0 TO LastLoop DO
            IF State <> IS_RUNNING THEN
                Channel[i].NextMode := MODE_LEAVE;
            END_IF;

            (* 4. Change mode. Where the PID was not in charge, it starts again from the held output. *)
            IF (Sampling OR (State <> IS_RUNNING)) AND (Channel[i].NextMode <> Channel[i].Mode) THEN
                IF Channel[i].Mode = MODE_LEAVE THEN
                    Channel[i].HeldMv := Loops[i].Mv;
                    Moved := TRUE;
                ELSIF NOT Channel[i].MvWritten AND ((Channel[i].Mode = MODE_RELAY)
                        OR NOT (Channel[i].WasAuto AND Loops[i].Auto AND HIL_IS_NUMBER(Loops[i].Mv))) THEN
                    Loops[i].Mv := Channel[i].HeldMv;
                    Loops[i].Track := TRUE;
                    Loops[i].TrackMv := Channel[i].HeldMv;
                END_IF;
                Channel[i].Mode := Channel[i].NextMode;
            END_IF;
            IF (State > BY_HOST) AND ToManual AND Moved AND Permit AND NOT Channel[i].Touched THEN
                Loops[i].Auto := FALSE;
                Loops[i].Mv := Channel[i].SafeMv;
            END_IF;

            (* 5. Switch, on logged scans only, so that the log holds every move. *)
            IF Sampling THEN
                IF Channel[i].BitBegun THEN
                    Channel[i].BitLeft := MAX(Channel[i].BitLeft - 65536, -1073741824);
                END_IF;
                IF Channel[i].Mode = MODE_SEQUENCE THEN
                    IF NOT Channel[i].BitBegun THEN
                        Channel[i].BitBegun := TRUE;
                        Channel[i].BitLeft := Channel[i].BitLength;
                    ELSIF Channel[i].BitLeft <= 0 THEN
                        (* x^7 + x^6 + 1 *)
                        k := Channel[i].Shifter;
                        Channel[i].Shifter := (k * 2) MOD 128 + (k / 64 + k / 32) MOD 2;
                        Channel[i].BitLeft := Channel[i].BitLeft + Channel[i].BitLength;
                    END_IF;
                    Channel[i].Value := SEL(Channel[i].Shifter MOD 2 = 1, Channel[i].Low, Channel[i].High);
                ELSIF Channel[i].Mode <> MODE_LEAVE THEN
                    Deviation := Loops[i].Pv - Channel[i].Level;
                    IF ABS(Deviation) > Channel[i].Hysteresis THEN
                        Channel[i].IsHigh := (Deviation < 0.0) XOR Channel[i].Reverse;
                    END_IF;
                    Channel[i].Value := SEL(Channel[i].IsHigh, Channel[i].Low, Channel[i].High)
                        - Channel[i].InnerQ * Deviation;
                END_IF;
            END_IF;

            (* 6. Drive the output, within the session's limits. *)
            IF Channel[i].Mode <> MODE_LEAVE THEN
                IF Channel[i].Mode = MODE_RELAY THEN
                    Wanted := Channel[i].Value;
                    Loops[i].Track := TRUE;
                    Loops[i].TrackMv := Channel[i].HeldMv;
                ELSE
                    Wanted := SEL(Loops[i].Auto, Channel[i].HeldMv, Loops[i].Mv) + Channel[i].Value;
                END_IF;
                Wanted := LIMIT(Channel[i].MvLow, Wanted, Channel[i].MvHigh);
                Loops[i].Mv := LIMIT(Loops[i].MvMin, Wanted, Loops[i].MvMax);
            END_IF;
            Channel[i].LastMv := Loops[i].Mv;
        END_FOR;

        (* 7. Log. The slot is whole before the header counts it. *)
        IF Sampling AND (State = IS_RUNNING) THEN
            Record[0] := DINT_TO_WORD(Scan / 65536);
            Record[1] := DINT_TO_WORD(Scan MOD 65536);
            FOR k := 2 TO 9 DO
                Record[k] := 0;
            END_FOR;
            FOR i := 0 TO LastLoop DO
                Split(X := Loops[i].Mv);
                Record[2 + 2 * i] := Split.Hi;
                Record[3 + 2 * i] := Split.Lo;
                Split(X := Loops[i].Pv);
                Record[6 + 2 * i] := Split.Hi;
                Record[7 + 2 * i] := Split.Lo;
            END_FOR;
            Base := 15 + 11 * (Samples MOD RING_SLOTS);
            Sum := 1;
            FOR k := 0 TO 9 DO
                Status[Base + k] := Record[k];
                Sum := HIL_MIX(Sum, Record[k]);
            END_FOR;
            Status[Base + 10] := DINT_TO_WORD(Sum);
            Samples := (Samples + 1) MOD 65536;
        END_IF;
    END_IF;

    (* 8. Publish the header, and the mark without which the host writes nothing to Command. *)
    Command[58] := MARK;
    Split(X := CycleS);
    Record[0] := MARK;
    Record[1] := MAP_VERSION;
    Record[2] := DINT_TO_WORD(RING_SLOTS);
    Record[3] := Split.Hi;
    Record[4] := Split.Lo;
    Record[5] := DINT_TO_WORD(Scan / 65536);
    Record[6] := DINT_TO_WORD(Scan MOD 65536);
    Record[7] := Session;
    Record[8] := DINT_TO_WORD(State);
    Record[9] := DINT_TO_WORD(StateLoop);
    Record[10] := Seen;
    Record[11] := DINT_TO_WORD(Samples);
    Record[12] := DINT_TO_WORD(FirstScan / 65536);
    Record[13] := DINT_TO_WORD(FirstScan MOD 65536);
    Sum := 1;
    FOR k := 0 TO 13 DO
        Status[k] := Record[k];
        Sum := HIL_MIX(Sum, Record[k]);
    END_FOR;
    Status[14] := DINT_TO_WORD(Sum);

    Scan := (Scan + 1) MOD 1073741824;
    Testing := State = IS_RUNNING;
END_FUNCTION_BLOCK
