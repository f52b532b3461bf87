% Everything that the case format allows and that a careless reader gets wrong.
function grid = awkward_case()  % the struct need not be called mpc
grid.version = "2"; grid.baseMVA = 5d1;
%{
grid.baseMVA = 1;
  %{
  system('nested');
  %}
grid.baseMVA = 2;
%}
grid.bus = [ % it's a comment with ]; in it
  70, 3, 0, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, .9;  5 1 9e1 0 2.5 0 1 1 0 110 1 1.1 0.9
  1200 2 +60. 0 0 0 1 1 0 ... the row goes on
     110 1 1.1 0.9

% 8 1 500 0 0 0 1 1 0 110 1 1.1 0.9;
  9 4 33 0 0 0 1 1 0 110 1 1.1 0.9;
  31 1 -10 0 0 0 1 1 0 110 1 1.1 0.9];
grid.gen = [
  70 0 0 Inf -Inf 1 100 1 Inf 10;
  5 0 0 0 0 1 100 0 500 0;
  1200 0 0 0 0 1 100 1 90 15;
  9 0 0 0 0 1 100 1 500 0;
  31 0 0 0 0 1 100 1 0 -25;
  5 0 0 0 0 1 100 1 4 4;
];
grid.branch = [
  70 5 0.02 0.1 0 70 0 0 0 0 1 -360 360;
  70 1200 0.01 0.2 0 0 0 0 0.95 -3 1 0 0;
  5 1200 0.03 0.1 0 0 0 0 0 0 1 -4 20;
  70 5 0 0 0 1 0 0 0 0 0 -360 360;
  9 5 0.01 0.1 0 1 0 0 0 0 1 -360 360;
  31 1200 0.01 -0.05 0 40 0 0 0 0 1 -30 0.6;
];
grid.gencost = [
  2 0 0 4 0 0.02 10 7 0 0 0 0;
  2 0 0 4 1 1 1 1 0 0 0 0;
  1 0 0 4 0 0 10 150 40 750 80 2150;
  2 0 0 1 0 0 0 0 0 0 0 0;
  2 0 0 2 50 0 0 0 0 0 0 0;
  2 0 0 1 11 0 0 0 0 0 0 0;
];
grid.bus_name = {
  'St John''s; 100% {old}';
  '=Mill';
  'Süd';
  'Unused';
  '007';
};
grid.dcline = [];
grid.notes.author = 'nobody';
end
