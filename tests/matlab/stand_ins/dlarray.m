classdef dlarray
    % Stands in where the Deep Learning Toolbox is missing. As there, gather keeps the class, and only extractdata gives the numbers.
    properties
        held
    end
    methods
        function self = dlarray(held), self.held = held; end
        function yes = isnumeric(self), yes = isnumeric(self.held); end
        function yes = isreal(self), yes = isreal(self.held); end
        function shape = size(self, varargin), shape = size(self.held, varargin{:}); end
        function self = gather(self), end
        function held = extractdata(self), held = self.held; end
    end
end
